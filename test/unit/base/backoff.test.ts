import { expect, test } from "bun:test";
import { Backoff } from "../../../src/base/backoff.ts";

test("waits run from 1 s to 60 s, and start over only after a connection that held", () => {
  const waits = (random) => {
    const backoff = new Backoff(1000, () => random);
    return [0, 0, 29_000, 0, 0, 0, 0, 0, 30_000].map((connectedMs) => Math.round(backoff.next(connectedMs) / 100) / 10);
  };
  expect(waits(0)).toEqual([1, 2, 4, 8, 16, 32, 45, 45, 1]);
  expect(waits(1)).toEqual([1.3, 2.7, 5.3, 10.7, 21.3, 42.7, 60, 60, 1.3]);
});

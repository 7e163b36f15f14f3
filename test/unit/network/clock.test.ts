import { expect, spyOn, test } from "bun:test";
import { Clock } from "../../../src/network/events/clock.ts";

test("a countdown to a time that has passed runs out, and gives the runtime no negative wait to warn of", async () => {
  const timers = spyOn(globalThis, "setTimeout");
  const ranOut = new Promise((resolve) => new Clock().after(-3, resolve));
  const waits = timers.mock.calls.map(([, ms]) => ms);
  timers.mockRestore();
  expect(waits).toEqual([0]);
  await ranOut;
});

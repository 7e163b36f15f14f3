import { expect, test } from "bun:test";
import { chmodSync, statSync } from "node:fs";
import { join } from "node:path";
import { now } from "../../../src/actor/events.ts";
import { LagCounter } from "../../../src/actor/feed.ts";
import { datedPath } from "../../../src/base/dates.ts";
import { Recorder } from "../../../src/transcript/recorder.ts";
import { events, tempDir } from "../../support/basics.ts";

test("the next day's file has the mode of today's, and names a client that came today", async () => {
  const pattern = join(tempDir(), "%Y-%m-%d.jsonl");
  const today = now();
  const laterDay = today + 2 * 86_400e6;
  const queue = [
    { kind: "connection-complete", peer: { host: "192.0.2.7", port: 5 }, incoming: true, at: today, conn: 3 },
    { kind: "recv", bytes: Buffer.from("hi\n"), at: laterDay, conn: 3 },
    { kind: "disconnect", at: laterDay, conn: 3 },
    { kind: "error", message: "its child failed", at: laterDay, conn: 3 },
  ];
  const feed = { peek: () => queue[0], advance: () => queue.shift(), exhausted: true };
  const recorder = new Recorder({ transcript: pattern }, feed, new LagCounter(), () => {});
  chmodSync(datedPath(pattern, today), 0o640);
  await recorder.run();

  const path = datedPath(pattern, laterDay);
  expect(statSync(path).mode & 0o777).toBe(0o640);
  expect(events(path)).toMatchObject(Array(3).fill({ conn: 3, peer_ip: "192.0.2.7", peer_port: 5 }));
});

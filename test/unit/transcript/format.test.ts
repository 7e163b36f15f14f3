import { expect, test } from "bun:test";
import { readdirSync } from "node:fs";
import { join } from "node:path";
import fc from "fast-check";
import { Feed, FeedReader, LagCounter } from "../../../src/actor/feed.ts";
import { layOut } from "../../../src/text/layout.ts";
import { runOf } from "../../../src/text/run.ts";
import { jsonLayout, timestamp } from "../../../src/transcript/format.ts";
import { Recorder } from "../../../src/transcript/recorder.ts";
import { dataOf, events, eventsIn, onCleanUp, tempDir } from "../../support/basics.ts";
import { formatted, peerLines } from "../../support/runs.ts";

function inZone(zone) {
  onCleanUp(() => {
    process.env.TZ = "UTC";
  });
  process.env.TZ = zone;
}

test("any lines come back from their JSON, which holds no control character", () => {
  fc.assert(
    fc.property(peerLines, fc.nat(400), (lines, budget) => {
      const event = { kind: "recv", at: 1, conn: 0, redacted: false };
      const text = formatted(lines, (bytes, at, sink) => layOut(jsonLayout(event), bytes, at, sink, budget));
      expect(dataOf(eventsIn(text), "recv")).toEqual(lines);
      expect(text).not.toMatch(/[\0-\x09\x0b-\x1f\x7f-\x9f]/);
    }),
  );
});

test("timestamps follow a change of DST within one run", () => {
  inZone("America/St_Johns");
  const change = Date.parse("2026-11-01T04:30:00Z") * 1000;
  expect([timestamp(change - 1), timestamp(change)]).toEqual([
    "2026-11-01T01:59:59.999999-02:30",
    "2026-11-01T01:00:00.000000-03:30",
  ]);
});

test("an event goes to the file of its own hour, however late it is written", async () => {
  inZone("Asia/Tokyo");
  const [folder, lag] = [tempDir(), new LagCounter()];
  const inbox = new FeedReader(() => feed.credited());
  const feed = new Feed(
    (message) => inbox.receive(message),
    lag,
    0,
    () => {},
  );
  const midnight = Date.parse("2020-12-31T15:00:00Z") * 1000;
  for (const at of [midnight - 1, midnight, midnight + 1])
    feed.push({ kind: "recv", ...runOf([`${at - midnight}`]), at, conn: 0 });
  feed.end();
  await new Recorder({ transcript: join(folder, "%Y-%m-%d.%H") }, inbox, lag, () => {}).run();
  const files = readdirSync(folder).sort().slice(0, 2);
  expect(files.map((name) => [name, ...dataOf(events(join(folder, name)), "recv")])).toEqual([
    ["2020-12-31.23", "-1"],
    ["2021-01-01.00", "0", "1"],
  ]);
  expect(lag.waiting).toBe(0);
});

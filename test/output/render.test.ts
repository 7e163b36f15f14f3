import { expect, test } from "bun:test";
import fc from "fast-check";
import { Renderer } from "../../src/output/render.ts";
import { TranscriptReader } from "../../src/viewer/reader.ts";
import { chomp } from "../../src/wire/text/run.ts";
import { formatted, peerLines } from "../support/runs.ts";

test("the fast renderer agrees with the simple one, and lets no control character through", () => {
  fc.assert(
    fc.property(peerLines, fc.boolean(), fc.constantFrom("<", ">"), fc.nat(200), (lines, styled, mark, budget) => {
      const renderer = Object.assign(new Renderer(false), { styled, coloured: styled });
      const text = formatted(lines, (run, at, sink) => renderer.run("[1] ", mark, run, at, sink, budget));
      expect(text).toBe(lines.map((line) => renderer.line("[1] ", mark, chomp(line))).join(""));
      expect(styled ? text.replace(/\x1b\[(?:0|7|36)m/g, "") : text).not.toMatch(/[\0-\x08\x0b-\x1f\x7f-\x9f]/);
    }),
  );
});

test("any record of a transcript is shown, passed over or called damaged", () => {
  const field = (...likely) => fc.oneof(fc.constantFrom(...likely), fc.jsonValue({ maxDepth: 1 }));
  const record = fc.record({
    timestamp: field("2026-01-02T03:04:05Z", "2026-01-02T03:04:05.5+01:00"),
    event: field("recv", "error", "connection-start", "connection-complete", "disconnect"),
    ...Object.fromEntries(
      ["data", "port", "peer_ip", "peer_port", "conn"].map((name) => [name, field("x", 1, { toString: 1 })]),
    ),
  });
  const reader = new TranscriptReader();
  const kinds = new Set();
  fc.assert(
    fc.property(
      fc.oneof(
        record.map((each) => JSON.stringify(each)),
        fc.json(),
        fc.string(),
      ),
      (text) => {
        const line = reader.read(text);
        kinds.add(typeof line);
        if (typeof line === "object")
          expect(line).toMatchObject({ time: "03:04:05", conn: expect.any(Number), text: expect.any(String) });
      },
    ),
  );
  expect(kinds.size).toBe(3);
});

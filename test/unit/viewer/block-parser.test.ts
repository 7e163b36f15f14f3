import { expect, test } from "bun:test";
import fc from "fast-check";
import { linesOf } from "../../../src/text/run.ts";
import { BlockParser } from "../../../src/viewer/block-parser.ts";
import { parseRecord, RecordDescriber } from "../../../src/viewer/record.ts";

const text = fc.string({ unit: fc.constantFrom("word", "WORD", "a/b", ...'w"\\\t\n\r\x1b\x7fé😀}') });
const timestamp = fc.constantFrom(
  "2026-01-02T03:04:05.000001+00:00",
  "2026-01-02T03:04:59.999999+00:00",
  "2026-01-02T03:05:00.000000-03:30",
  "2026-01-02T03:04:05.123456789Z",
  "2026-01-02T03:04:0x.000001+00:00",
  "2026-01-02T03:04:05-000001+00:00",
);
const fields = fc.record(
  { timestamp, event: fc.constantFrom("recv", "send", "error", "disconnect"), data: text, conn: fc.constant(2) },
  { requiredKeys: ["timestamp", "event", "data"], noNullPrototype: true },
);
/** As confab writes a record, and as other writers and accidents do. */
const spelling = fc.constantFrom(
  ...Array(4).fill((each) => JSON.stringify(each)),
  (each) => JSON.stringify(Object.fromEntries(Object.entries(each).reverse())),
  (each) => JSON.stringify(each, null, 1).replaceAll("\n", ""),
  (each) => JSON.stringify(each).replaceAll("w", "\\u0077").replaceAll("/", "\\/"),
  (each) => `${JSON.stringify(each)}\r`,
  (each) => JSON.stringify(each).slice(0, -3).toWellFormed(),
  ...[{ peer_ip: "::1", peer_port: 5 }, { peer_ip: "::2", peer_port: 5 }, { peer_ip: '/é"' }].map(
    (sender) => (each) => JSON.stringify({ ...each, ...sender }),
  ),
  (each) => JSON.stringify({ ...each, more: "field" }),
);
const records = fc.array(fc.tuple(fields, spelling).map(([each, spell]) => spell(each)));

function parsedInBlock(lines, needles) {
  const events = [];
  const damaged = [];
  const parser = new BlockParser({ needles: () => needles }, ({ lineNumber }) => damaged.push(lineNumber));
  parser.load(Buffer.from(lines.map((line) => `${line}\n`).join("")));
  for (let event = parser.next(); event; event = parser.next()) {
    const { at, utcOffset, conn, mark, run, textStart, textEnd, fields } = event;
    events.push({
      at,
      utcOffset,
      conn,
      sender: [fields?.peer_ip, fields?.peer_port],
      mark,
      lines: linesOf({ parts: [run.subarray(textStart, textEnd)] }),
    });
  }
  return { events, damaged };
}

function parsedAsJson(lines) {
  const parsed = lines.map(parseRecord);
  const events = parsed.filter(Boolean).map(({ at, utcOffset, fields }) => ({
    at,
    utcOffset,
    conn: fields.conn ?? 0,
    sender: [fields.peer_ip, fields.peer_port],
    ...new RecordDescriber().describe(fields),
  }));
  return { events, damaged: parsed.flatMap((each, index) => (each ? [] : index + 1)) };
}

test("the fast path reads what the JSON parser reads", () => {
  fc.assert(
    fc.property(records, (lines) => void expect(parsedInBlock(lines)).toEqual(parsedAsJson(lines))),
    { numRuns: 1000 },
  );
});

test("NULs in the place of any newlines lose no record", () => {
  const gap = fc.oneof(
    fc.constant("\n"),
    fc.integer({ min: 1, max: 9 }).map((count) => "\0".repeat(count)),
  );
  fc.assert(
    fc.property(records, fc.infiniteStream(gap), (lines, gaps) => {
      const text = lines.map((line) => line + gaps.next().value).join("");
      expect(parsedInBlock([text]).events).toEqual(parsedAsJson(lines).events);
    }),
    { numRuns: 300 },
  );
});

test("a record that differs from the one before in any one byte of its head is not taken for it", () => {
  const record = '{"timestamp":"2026-01-02T03:04:05.000001+00:00","event":"recv","data":"text"}';
  for (let at = 0; at < record.indexOf("text"); at++) {
    const lines = [record, `${record.slice(0, at)}${record[at] === "1" ? 2 : 1}${record.slice(at + 1)}`];
    expect(parsedInBlock(lines)).toEqual(parsedAsJson(lines));
  }
});

test("looking for a needle in the bytes misses no line that holds it, and no status", () => {
  const needle = fc.record({
    text: fc.constantFrom("word", "a/b", '"', "\\", "\t", "\x1b", "d\x7f"),
    anyCase: fc.boolean(),
  });
  fc.assert(
    fc.property(records, needle, (lines, { text, anyCase }) => {
      const holds = new RegExp(RegExp.escape(text), anyCase ? "i" : "");
      const matching = ({ events }) => events.filter(({ mark, lines }) => !"<>".includes(mark) || holds.test(lines[0]));
      expect(matching(parsedInBlock(lines, [{ text, anyCase }]))).toEqual(matching(parsedAsJson(lines)));
    }),
    { numRuns: 1000 },
  );
});

test("any record is shown, passed over or called damaged", () => {
  const field = (...likely) => fc.oneof(fc.constantFrom(...likely), fc.jsonValue({ maxDepth: 1 }));
  const names = ["data", "details", "port", "peer_ip", "peer_port", "conn"];
  const record = fc.record({
    timestamp: field("2026-01-02T03:04:05Z", "2026-01-02T04:04:05+01:00"),
    event: field("recv", "error", "connection-start", "connection-complete", "toString"),
    ...Object.fromEntries(names.map((name) => [name, field("x", 1, { toString: 1 })])),
  });
  const line = fc.oneof(
    record.map(JSON.stringify),
    fc.json(),
    fc.string().map((each) => `x${each}`),
  );
  fc.assert(
    fc.property(line, (each) => {
      const { events, damaged } = parsedInBlock([each]);
      expect([...events.map(({ at }) => at), ...damaged]).toEqual([
        events[0] ? Date.UTC(2026, 0, 2, 3, 4, 5) * 1000 : 1,
      ]);
    }),
  );
});

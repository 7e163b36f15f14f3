// Each way of taking many lines at once gives what a line at a time gives.
import { expect, test } from "bun:test";
import fc from "fast-check";
import iconv from "iconv-lite";
import { Colours } from "../../../src/output/colours.ts";
import { Presenter } from "../../../src/output/presenter.ts";
import { ByteSink } from "../../../src/text/byte-sink.ts";
import { loadCodec, readsAsIs } from "../../../src/text/encoding.ts";
import * as kernel from "../../../src/text/kernel/kernel.ts";
import { layOutPlainly } from "../../../src/text/layout.ts";
import { LineSplitter, splitBytes } from "../../../src/text/lines.ts";
import { regex } from "../../../src/text/regex/dialect.ts";
import { chomp, linesOf, runOf } from "../../../src/text/run.ts";
import { eachLine } from "../../../src/wire/incoming.ts";
import { redis } from "../../../src/wire/protocols/redis.ts";
import { bytesOf } from "../../support/chunking.ts";

const TIDY = [
  "a",
  "b",
  "é",
  "\x01",
  "\x1b[0m",
  "\x1b[32m",
  "\x1b[1;31m",
  "\x1b[m",
  "\x1b[01;31m\x1b[K",
  "\x1b[38;5;9m",
];
const ODD = ["\r", "\x1b[8m", "\x1b[2J", "\x1b]0;", "\x07", "\x1b", "\x02", "\x034"];
const linesFrom = (units, endings = ["\n", "\r\n", ""]) =>
  fc.array(
    fc
      .tuple(fc.string({ unit: fc.constantFrom(...units), maxLength: 5 }), fc.constantFrom(...endings))
      .map((each) => each.join("")),
    { minLength: 1, maxLength: 30, size: "max" },
  );
const packed = (lines) => Buffer.concat(runOf(lines).parts);
const written = (write) => {
  const sink = new ByteSink();
  write(sink);
  return `${sink.take()}`;
};
const presenter = (options, isTerminal = true) =>
  new Presenter({ only: [], hide: [], highlight: [], colors: "escape", ...options }, isTerminal, () => {});

test("colours are shown and stripped alike", () => {
  const lines = fc.oneof(linesFrom(TIDY), linesFrom([...TIDY, ...ODD]));
  fc.assert(
    fc.property(lines, fc.constantFrom("show", "strip"), fc.boolean(), (all, colors, irc) => {
      const [each, run] = [presenter({ colors, irc }, false), packed(all)];
      const plainly = written((sink) => {
        for (let at = 0; at < run.length; )
          at += each.renderLineByLine("", "<", run.subarray(at), undefined, false, sink);
      });
      expect(written((sink) => each.renderRun("", "<", run, 0, sink, 1 << 20))).toBe(plainly);
    }),
    { numRuns: 300 },
  );
});

test("the kernel lays out coloured lines alike", () => {
  const colours = new Colours(false);
  const layout = presenter({}).renderer.colouredLayout("", "<", colours);
  fc.assert(
    fc.property(linesFrom(TIDY), (all) => {
      const run = colours.tidied(packed(all));
      const [fast, plain] = [kernel.layOut, layOutPlainly].map((lay) =>
        written((sink) => lay(layout, run, 0, sink, Infinity)),
      );
      expect(fast).toBe(plain);
    }),
  );
});

test("a filter shows the lines that match, however common its needle is", () => {
  const lines = fc.oneof(linesFrom([..."aab é\r"]), linesFrom([..."aab é\r"], ["\n", "\r\n"]));
  fc.assert(
    fc.property(lines, fc.constantFrom("a", "a.*b$", "^b|é"), fc.constantFrom("only", "hide"), (all, source, kind) => {
      const [each, run] = [presenter({ [kind]: [regex(source)] }), packed(all)];
      const wanted = all.map(chomp).filter((line) => regex(source).test(line) === (kind === "only"));
      const shown = written((sink) => {
        for (let at = 0; at < run.length; ) at = each.renderRun("", "<", run, at, sink, 1 << 20);
      });
      expect(shown).toBe(wanted.map((line) => each.renderer.line("", "<", line)).join(""));
    }),
    { numRuns: 300 },
  );
});

test.each(["shift_jis", "gb18030", "big5", "euc-jp", "cp1252"])(
  "%s is decoded as iconv-lite decodes each line",
  async (name) => {
    const codec = await loadCodec(name);
    fc.assert(
      fc.property(bytesOf("a", "1", "\n", "\n", [0x88], [0x9f], [0xb0, 0xa1], [0x81, 0x30]), (data) => {
        const bytes = Buffer.concat([data, Buffer.from("\n")]);
        const [run, lines] = [new LineSplitter(1000, codec).push(bytes), splitBytes(bytes, 10)];
        expect(linesOf(run)).toEqual(lines.map((line) => `${iconv.decode(line, name, { stripBOM: false })}\n`));
        const found = [];
        eachLine({ run }, [{ text: "a" }], (text, original) => text.includes("a") && found.push(original));
        const wanted = lines.filter((line) => iconv.decode(line, name).includes("a"));
        expect(found).toEqual(wanted.map((line) => (readsAsIs(codec, line) ? undefined : line)));
      }),
    );
  },
);

test("the Redis commands that are passed over hold no secret, and change nothing for the next", () => {
  const line = fc.constantFrom(
    "SET a b",
    'SET a "b c"',
    "AUTH x",
    " auth x",
    '"AUTH" x',
    "*2",
    "$4",
    "AUTH",
    "$1",
    "x",
    "",
  );
  fc.assert(
    fc.property(fc.array(fc.array(line, { maxLength: 3 })), (runs) => {
      const [fast, plain] = [redis.secrets(), redis.secrets()];
      const read = (reader, lines) =>
        lines.flatMap((text) => reader.sent({ text, bytes: text.length, endingBytes: 2 }));
      for (const lines of runs)
        expect(fast.ignores(lines.join("\r\n")) ? [] : read(fast, lines)).toEqual(read(plain, lines));
    }),
    { numRuns: 500 },
  );
});

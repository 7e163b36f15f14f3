import { expect, test } from "bun:test";
import { Terminal } from "@xterm/headless";
import fc from "fast-check";
import { wrapped } from "../../../src/output/chat-rows.ts";

test.each([
  ["a line that fills its row", "12345678901234567890", "12345678901234567890"],
  ["words", "one two three four five six", "one two three four \n    | five six"],
  ["colours", `\x1b[30m${"x".repeat(21)}`, `\x1b[30m${"x".repeat(20)}\x1b[0m\n    | \x1b[30mx`],
])("wrapping %s", (_, line, rows) => {
  expect(wrapped(line, 20)).toBe(rows);
});

const unit = fc.constantFrom(..." x\t\xa0\xad\u0301\u115f\u200b\u200d\u2800\u3000\u3164\ufe0f❤漢😀", "\x1b[31m");

test("whatever pads a line, each row after the first has the mark, and no text is lost", async () => {
  await fc.assert(
    fc.asyncProperty(fc.string({ unit, minLength: 30, maxLength: 120 }), async (line) => {
      const terminal = new Terminal({ cols: 20, rows: 150, convertEol: true, allowProposedApi: true });
      const text = wrapped(line, 20);
      await new Promise((resolve) => terminal.write(text, resolve));
      const { active } = terminal.buffer;
      for (let row = 1; row <= active.cursorY; row++)
        expect(active.getLine(row).translateToString()).toStartWith("    | ");
      expect(Bun.stripANSI(text).replaceAll("\n    | ", "")).toBe(Bun.stripANSI(line));
    }),
    { numRuns: 60 },
  );
});

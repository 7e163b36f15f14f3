import { expect, test } from "bun:test";
import { Terminal } from "@xterm/headless";
import fc from "fast-check";
import { Presenter } from "../../../src/output/presenter.ts";
import { chomp } from "../../../src/text/run.ts";
import { formatted } from "../../support/runs.ts";

function presented(lines, displayOptions) {
  const presenter = new Presenter({ only: [], hide: [], highlight: [], ...displayOptions }, false, () => {});
  return formatted(lines, (run, at, sink) => presenter.renderRun("", "<", run, at, sink, 50));
}

test.each([
  ["show", "\x1b[1;32mok\x1b[m\x1b[K", "\x1b[1;32mok\x1b[0m\x1b[0m"],
  ["show", "\x1b[5;31;08;6mx", "\x1b[31mx\x1b[0m"],
  ["show", "\x1b[38;5;8;8;48;2;5;6;8mx", "\x1b[38;5;8;48;2;5;6;8mx\x1b[0m"],
  ["show", "\x1b[38;8mx\x1b[38;5mx", "xx\x1b[0m"],
  ["show", "\x1b]0;title\x07\x1b[2J\x1b[>4;2m", "^[]0;title^G^[[2J^[[>4;2m\x1b[0m"],
  ["show", "\x02b\x02\x034,12c\x03\x0f", "\x1b[1mb\x1b[22m\x1b[91;104mc\x1b[39;49m\x1b[0m\x1b[0m"],
  ["strip", "\x1b[32ma\x1b]8;;url\x1b\\b\x1b(B\x1bc\x1b[?25l\x0304,5c", "abc"],
  ["strip", "unfinished \x1b[3", "unfinished ^[[3"],
  ["escape", "\x1b[32m\x02", "^[[32m^B"],
])("--colors %s turns %j into %j", (colors, line, expected) => {
  expect(presented([`${line}\r\n`], { colors, irc: true })).toBe(`< ${expected}\n`);
});

const fragment = fc.constantFrom(
  ..."\x1b[];:m0123458\x07\x02\x03,\x9bJ",
  "\x1b[",
  "\x1b[38;",
  "\x1b[31m",
  "foo",
  "bar",
);
const lines = fc.array(
  fc.tuple(fc.string({ unit: fragment }), fc.constantFrom("\n", "\r\n", "")).map((parts) => parts.join("")),
  { minLength: 1 },
);

test("under show, a terminal gets only colours, hides nothing, and is reset after each line", async () => {
  await fc.assert(
    fc.asyncProperty(lines, async (some) => {
      const text = presented(some, { colors: "show", irc: true });
      expect(text.replace(/\x1b\[[\d;:]+m/g, "")).not.toMatch(/[\0-\x09\x0b-\x1f\x7f-\x9f]/);
      const terminal = new Terminal({ cols: 200, rows: 30, convertEol: true, allowProposedApi: true });
      await new Promise((done) => terminal.write(text, done));
      for (let row = 0; row < some.length; row++) {
        const line = terminal.buffer.active.getLine(row);
        const cells = Array.from({ length: 200 }, (_, column) => line.getCell(column));
        expect([cells[0].isAttributeDefault(), cells.some((cell) => cell.isBlink() || cell.isInvisible())]).toEqual([
          true,
          false,
        ]);
      }
    }),
  );
});

test("filtering a run by needles shows what filtering each line shows", () => {
  const patterns = fc.subarray([/foo/, /bar|m0/, /FOOBAR/i, /^$/, /\d\d/], { maxLength: 2 });
  fc.assert(
    fc.property(lines, patterns, patterns, fc.constantFrom("strip", "escape"), (some, only, hide, colors) => {
      const presenter = new Presenter({ only, hide, colors, highlight: [] }, false, () => {});
      const expected = some
        .map((line) => presenter.plain(chomp(line)))
        .filter(
          (text) =>
            (only.length === 0 || only.some((each) => each.test(text))) && !hide.some((each) => each.test(text)),
        );
      expect(presented(some, { only, hide, colors })).toBe(
        expected.map((text) => presenter.renderer.line("", "<", text)).join(""),
      );
    }),
    { numRuns: 1000 },
  );
});

import { expect, test } from "bun:test";
import { Terminal } from "@xterm/headless";
import fc from "fast-check";
import { Footer } from "../../../../src/terminal/footer.ts";
import { complete, EMPTY, pressKey, typeText } from "../../../../src/terminal/prompt/editor.ts";

const HISTORY = ["old one", "two", "new one"].map((text) => ({ text }));
/** A step is a key's name, or text after a quote. */
const step = (state, each) =>
  each[0] === "'" ? typeText(state, each.slice(1), HISTORY) : pressKey(state, each, HISTORY);
const shown = ({ text, cursor }) => `${text.slice(0, cursor)}|${text.slice(cursor)}`;

test.each([
  ["'ab,ctrl-a,ctrl-f,'x,ctrl-e,ctrl-b", "ax|b"],
  ["'a🇫🇷🇯🇵,backspace,left,delete", "a|"],
  ["'one two-three,alt-b,alt-b,alt-f", "one two|-three"],
  ["'one two-three ,ctrl-w", "one |"],
  ["'a b c,ctrl-w,ctrl-w,home,ctrl-y", "b c|a "],
  ["'abcd,left,left,ctrl-k,ctrl-u,ctrl-y,ctrl-y", "abcdabcd|"],
  ["'a b,home,alt-d,end,ctrl-t", "b |"],
  ["'draft,up,up,up,up", "old one|"],
  ["'draft,up,down,down", "draft|"],
  ["ctrl-r,'one,ctrl-r,ctrl-k", "old |"],
  ["'draft,ctrl-r,'two,ctrl-g", "draft|"],
])("%s gives %s", (steps, expected) => {
  expect(shown(steps.split(",").reduce(step, EMPTY))).toBe(expected);
});

test("Tab completes as far as is certain, and then lists the choices", () => {
  const tab = (text) => complete(typeText(EMPTY, text, []), ["PING", "PRIVMSG", "PRINT"]);
  expect([tab("pr").state.text, tab("priv").state.text, tab("PRI").choices]).toEqual([
    "PRI",
    "PRIVMSG ",
    ["PRIVMSG", "PRINT"],
  ]);
});

const KEYS =
  "left right home end backspace delete alt-b alt-f alt-d ctrl-k ctrl-u ctrl-w ctrl-y ctrl-t ctrl-r ctrl-g up down".split(
    " ",
  );
const steps = (...texts) =>
  fc.array(fc.constantFrom(...KEYS, ...texts.map((text) => `'${text}`)), { maxLength: 30, size: "max" });

test("the cursor is never inside a grapheme", () => {
  fc.assert(
    fc.property(steps("a", " ", "\u0301", "\u200d", "👩", "🇫", "한", "o"), (all) => {
      const { text, cursor } = all.reduce(step, EMPTY);
      expect([...Array.from(new Intl.Segmenter().segment(text), ({ index }) => index), text.length]).toContain(cursor);
    }),
  );
});

test("after any edits and arriving lines, a screen holds those lines, one prompt, and the cursor in its place", async () => {
  const paint = async (cols, output) => {
    const screen = new Terminal({ cols, rows: 60, allowProposedApi: true });
    await new Promise((resolve) => screen.write(output, resolve));
    const { active } = screen.buffer;
    const rows = Array.from({ length: active.length }, (_, row) => active.getLine(row).translateToString().trimEnd());
    return { text: rows.join("\n").trimEnd(), cursor: [active.cursorY, active.cursorX] };
  };
  await fc.assert(
    fc.asyncProperty(
      steps("abc", "日本", " ", "e\u0301", "word word"),
      fc.integer({ min: 12, max: 30 }),
      async (all, columns) => {
        const footer = new Footer(true);
        let [state, output, lines] = [EMPTY, "", ""];
        for (const [index, each] of ["end", ...all].entries()) {
          state = step(state, each);
          const line = index % 3 === 0 ? `< ${index}\r\n` : "";
          const view = {
            before: `confab> ${state.text.slice(0, state.cursor)}`,
            after: state.text.slice(state.cursor),
          };
          output += footer.erasure() + line + footer.draw("", view, { columns, rows: 60 });
          lines += line;
        }
        const next = state.text[state.cursor] ?? " ";
        const upToCursor = await paint(columns, `${lines}confab> ${state.text.slice(0, state.cursor)}${next}`);
        const [row, column] = upToCursor.cursor;
        expect(await paint(columns, output)).toEqual({
          text: (await paint(columns, `${lines}confab> ${state.text}`)).text,
          cursor: [row, column - Bun.stringWidth(next)],
        });
      },
    ),
    { numRuns: 100 },
  );
});

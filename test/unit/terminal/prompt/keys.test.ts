import { expect, test } from "bun:test";
import fc from "fast-check";
import { KeyDecoder } from "../../../../src/terminal/prompt/keys.ts";
import { bytesOf, chunkings, cuts } from "../../../support/chunking.ts";
import { needs } from "../../../support/needs.ts";

/** Text as it is, and each other key in angle brackets. */
function decode(chunks) {
  const decoder = new KeyDecoder();
  const keys = chunks.flatMap((chunk) => decoder.push(chunk));
  expect(decoder.unread.length).toBeLessThan(64);
  return keys.map((key) => key.text ?? `<${key.name ?? key.column ?? key.identity}>`).join("");
}

test.each([
  ["\x1b[A\x1bOB\x1b[1~\x1b[8~\x1b[3~", "<up><down><home><end><delete>"],
  ["\x1b[1;5D\x1b\x1b[C\x1bb\x1b\x7f\x1b[1;2D", "<alt-left><alt-right><alt-b><alt-backspace><left>"],
  ["a\r\nb\n\r", "a<enter>b<enter><enter>"],
  ["\x1b[200~\x03\t\x1b[A\r\né\x1b[201~\x03", "\x03\t\x1b[A<enter>é<ctrl-c>"],
  ["\x16\x01\x1d\x1b[15~\x1b[[A", "\x01<ctrl-]><unknown><unknown>"],
  ["\x1b[3;7R\x1b[>84;0;0c", "<6><84;0;0>"],
  ["\x1b[3$a\x1b[3^\x1bOd\x1b[d\x1bOq\x1bOk\x1bO1;2Pb", "<delete>a<alt-delete><alt-left><left>1+<unknown>b"],
  // Extended keys: as tmux and xterm send them, as kitty does, in a paste, and after Ctrl-V.
  ["GET\x1b[32;2uKEY\x1b[27;2;32~\x1b[27;5;97~\x1b[27;3;98~\x1b[13;2u", "GET KEY <ctrl-a><alt-b><enter>"],
  ["\x1b[97;2u\x1b[49:33;2u\x1b[97;;229u\x1b[97;65u\x1b[100;133u\x1b[57400u\x1b[13;3u", "A!åA<ctrl-d>1<alt-enter>"],
  ["a\x1b[97;1:3u\x1b[57441;2u\x1b[27u\x1b[91;3u\x1b[1;129D\x1b[99999999u", "a<left>"],
  ["\x1b[200~a\x1b[27;5;106~b\x1b[106;5u\x1b[201~\x16\x1b[97;5u\x16\x1bx", "a<enter>b<enter>\x01\x1bx"],
])("%j is %s", (sent, keys) => {
  expect(chunkings(Buffer.from(sent)).map(decode)).toEqual([keys, keys, keys]);
});

const TERMINALS = `xterm-256color rxvt rxvt-unicode linux putty tmux-256color screen vte konsole alacritty kitty st
  nsterm iTerm2.app ms-terminal cygwin mintty vt220`.split(/\s+/);
const CAPABILITIES = {
  ...{ kcuu1: "up", kcud1: "down", kcub1: "left", kcuf1: "right", khome: "home", kend: "end", kent: "enter" },
  ...{ kdch1: "delete", kDC: "delete", kbs: "backspace", kLFT: "left", kLFT5: "alt-left", kRIT5: "alt-right" },
};

needs("infocmp", "ncurses-term")("of the common terminals' keys, a known one works and no other costs any text", () => {
  for (const terminal of TERMINALS) {
    const keys = [...`${Bun.spawnSync(["infocmp", "-1x", terminal]).stdout}`.matchAll(/^\t(k(?!mous)\w+)=(.*),$/gm)];
    expect([terminal, keys.length > 10]).toEqual([terminal, true]);
    for (const [, capability, written] of keys) {
      const sent = written.replace(/\\E|\\\^|\^(.)/g, (match, letter) =>
        letter ? String.fromCharCode(letter.charCodeAt(0) ^ 64) : match === "\\E" ? "\x1b" : "^",
      );
      // terminfo has the application mode. In the other one, cursor keys begin with a bracket.
      for (const form of [sent, sent.replace(/^\x1bO([A-DFH])$/, "\x1b[$1")]) {
        const name = CAPABILITIES[capability];
        const expected = name ? `^<${name}>zz$` : "^(?:<[\\w-]+>|[*-9=])zz$";
        expect(`${terminal} ${capability} ${decode([Buffer.from(`${form}zz`)])}`).toMatch(
          new RegExp(` ${expected.slice(1)}`),
        );
      }
    }
  }
});

test("keys never depend on how the bytes were chunked", () => {
  const input = bytesOf(
    "\x1b",
    "\x1b[",
    "O",
    "1;5",
    "9".repeat(30),
    "~",
    "A",
    "\x1b[200~",
    "\x1b[201~",
    "\r",
    "\n",
    "\x16",
    "😀",
  );
  fc.assert(
    fc.property(input, cuts, (data, lengths) => {
      const [whole, ...others] = chunkings(data, lengths).map(decode);
      expect(others).toEqual([whole, whole]);
    }),
  );
});

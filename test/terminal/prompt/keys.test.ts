import { expect, test } from "bun:test";
import fc from "fast-check";
import { KeyDecoder } from "../../../src/terminal/prompt/keys.ts";
import { bytesOf, chunkings, cuts } from "../../support/chunking.ts";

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
])("%j is %s", (sent, keys) => {
  expect(chunkings(Buffer.from(sent)).map(decode)).toEqual([keys, keys, keys]);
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

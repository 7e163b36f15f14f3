import { expect, test } from "bun:test";
import fc from "fast-check";
import { UTF8_LATIN1 } from "../../../src/text/encoding.ts";
import { splitterFor } from "../../../src/text/lines.ts";
import { chomp, linesOf } from "../../../src/text/run.ts";
import { bytesOf, chunkings, cuts } from "../../support/chunking.ts";

function split(eol, chunks) {
  const splitter = splitterFor(eol, 999, UTF8_LATIN1);
  return [...chunks.flatMap((chunk) => linesOf(splitter.push(chunk))), ...linesOf(splitter.flush())];
}

test("under any, an ending of two bytes is one ending", () => {
  for (const chunks of chunkings(Buffer.from("a\r\nb\n\rc\r\0d\r\re\n\nf\r\n\r\ng")))
    expect(split("any", chunks).map(chomp)).toEqual(["a", "b", "c", "d", "", "e", "", "f", "", "g"]);
});

test("under cr, LF is text, and the lines hold every byte", () => {
  for (const chunks of chunkings(Buffer.from("a\nb\r\r\nc")))
    expect(split("cr", chunks)).toEqual(["a\nb\r", "\r", "\nc"]);
});

test("any chunking gives the same lines", () => {
  fc.assert(
    fc.property(fc.constantFrom("cr", "any"), bytesOf("\r", "\n", "\0", "é", "text"), cuts, (eol, bytes, lengths) => {
      const [whole, ...others] = chunkings(bytes, lengths).map((chunks) => split(eol, chunks).map(chomp));
      for (const other of others) expect(other).toEqual(whole);
    }),
  );
});

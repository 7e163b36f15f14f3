import { expect, test } from "bun:test";
import fc from "fast-check";
import { TelnetFilter } from "../../../../src/wire/protocols/telnet.ts";
import { bytesOf, chunkings, cuts } from "../../../support/chunking.ts";

function filter(chunks, raw = false) {
  const telnet = new TelnetFilter(raw);
  const results = chunks.map((chunk) => telnet.push(chunk));
  return ["text", "answer"].map((part) => results.flatMap((result) => [...result[part]]));
}

/** What is sent, the text that it stands for, and its answer. */
const piece = fc
  .nat(254)
  .chain((byte) =>
    fc.constantFrom(
      [[byte || 1], [byte || 1], []],
      [[13, 0], [13], []],
      [[255, 252, byte, 255, 254, byte], [], []],
      [[255, 250, 201, 120, 255, 251, 1], [], [255, 254, 1]],
      [[255, 255], [255], []],
      [[255, 241], [], []],
      [[255, 251, byte], [], [255, 254, byte]],
      [[255, 253, byte], [], [255, 252, byte]],
      [[255, 250, byte, 255, 255, 240, 255, 240], [], []],
    ),
  );

test("commands leave the text, and each option is declined, however the bytes are chunked", () => {
  fc.assert(
    fc.property(fc.array(piece), cuts, (pieces, lengths) => {
      const [sent, text, answer] = [0, 1, 2].map((part) => pieces.flatMap((each) => each[part]));
      for (const chunks of chunkings(Buffer.from(sent), lengths)) expect(filter(chunks)).toEqual([text, answer]);
    }),
  );
});

test("a subnegotiation that is never closed has a bound", () => {
  const [text] = filter([Buffer.of(255, 250), Buffer.alloc(1024, "x"), Buffer.from("back")]);
  expect(`${Buffer.from(text)}`).toBe("back");
});

test("lines double a sent FF; a raw stream does not, and answers refusals as Ncat does", () => {
  expect([false, true].map((raw) => [...new TelnetFilter(raw).escape(Buffer.of(255))])).toEqual([[255, 255], [255]]);
  expect(filter([Buffer.of(255, 252, 1, 13, 0)], true)).toEqual([
    [13, 0],
    [255, 254, 1],
  ]);
});

test("no bytes make it say more than it heard", () => {
  fc.assert(
    fc.property(bytesOf([255], [250], [240], [251], [254], [13], [0], "a"), (data) => {
      const [whole, bytewise] = chunkings(data).map((chunks) => filter(chunks));
      expect(bytewise).toEqual(whole);
      expect(whole.flat().length).toBeLessThanOrEqual(data.length);
    }),
  );
});

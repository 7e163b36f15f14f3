import { expect, test } from "bun:test";
import fc from "fast-check";
import { TelnetFilter } from "../../../src/wire/protocols/telnet.ts";
import { bytesOf, chunkings, cuts } from "../../support/chunking.ts";

function filter(chunks) {
  const telnet = new TelnetFilter();
  const results = chunks.map((chunk) => telnet.push(chunk));
  return ["text", "answer"].map((part) => results.flatMap((result) => [...result[part]]));
}

/** What is sent, the text that it stands for, and its answer. */
const piece = fc
  .nat(254)
  .chain((byte) =>
    fc.constantFrom(
      [[byte], [byte], []],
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

test("no bytes make it say more than it heard", () => {
  fc.assert(
    fc.property(bytesOf([255], [250], [240], [251], [254], "a"), (data) => {
      const [whole, bytewise] = chunkings(data).map(filter);
      expect(bytewise).toEqual(whole);
      expect(whole.flat().length).toBeLessThanOrEqual(data.length);
    }),
  );
});

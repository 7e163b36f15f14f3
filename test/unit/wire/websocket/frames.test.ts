import { expect, test } from "bun:test";
import fc from "fast-check";
import { ByteSink } from "../../../../src/text/byte-sink.ts";
import { FrameReader, writeFrame } from "../../../../src/wire/websocket/frames.ts";
import { bytesOf, chunkings, cuts } from "../../../support/chunking.ts";
import { BINARY, frame, framesIn, MORE, PING, sequences, TEXT, written } from "../../../support/websocket.ts";

/** What a reader gives, with one entry for each line however the lines were grouped. */
function read(chunks, fromClient = false, limit = 1 << 20) {
  const reader = new FrameReader(fromClient, limit);
  return chunks
    .flatMap((chunk) => reader.push(chunk))
    .flatMap((each) => {
      if (each.kind !== "text") return each;
      const marked = Buffer.from(each.lines);
      for (const at of each.added) marked[at] = 0x1e;
      return `${marked}`.split(/(?<=[\n\x1e])/);
    });
}

test("valid and invalid frames read the same under every chunking, and nothing follows the end", () => {
  fc.assert(
    fc.property(sequences, fc.boolean(), cuts, (sequence, fromClient, lengths) => {
      const all = chunkings(Buffer.concat(written(sequence, fromClient)), lengths);
      const [whole, ...others] = all.map((chunks) => read(chunks, fromClient));
      for (const other of others) expect(other).toEqual(whole);
      expect(whole.findIndex(({ kind }) => kind === "close" || kind === "fault")).toBe(whole.length - 1);
    }),
    { numRuns: 100 },
  );
});

test("so do bytes that are hardly frames", () => {
  const pieces = [frame(TEXT, "é\n"), frame(TEXT, [0xc3], { fin: false }), frame(MORE, [0xa9]), frame(PING), [0x81]];
  fc.assert(
    fc.property(bytesOf(...pieces), cuts, (data, lengths) => {
      const [whole, ...others] = chunkings(data, lengths).map((chunks) => read(chunks));
      for (const other of others) expect(other).toEqual(whole);
    }),
  );
});

test("a message is a line or several, and keeps its own newlines apart from those that end it", () => {
  const messages = ["a", "", "b\n", "c\nd"].map((text) => frame(TEXT, text));
  expect(read([Buffer.concat(messages)])).toEqual(["a\x1e", "\x1e", "b\n", "c\n", "d\x1e"]);
});

test("the bound holds for a message and not a frame, and is checked on the header", () => {
  const start = frame(BINARY, "123", { fin: false });
  expect(read([start, frame(PING, "long enough"), frame(MORE, "4")], false, 4).at(-1).kind).toBe("binary");
  expect(read([start, frame(MORE, "", { claims: 2 })], false, 4)).toMatchObject([{ kind: "fault", code: 1009 }]);
});

test("written frames have the shortest length, and read back", () => {
  for (const length of [0, 125, 126, 65535, 65536]) {
    const [sink, data] = [new ByteSink(), Buffer.alloc(length, "abc")];
    writeFrame(sink, BINARY, data);
    expect(Buffer.from(sink.take())).toEqual(frame(BINARY, data));
    writeFrame(sink, TEXT, data, Buffer.of(1, 2, 3, 4), false);
    expect(framesIn(Buffer.from(sink.take()))).toEqual([{ opcode: TEXT, fin: false, masked: true, data }]);
  }
});

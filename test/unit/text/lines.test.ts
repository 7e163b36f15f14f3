import { expect, test } from "bun:test";
import fc from "fast-check";
import { loadCodec, UTF8, UTF8_LATIN1 } from "../../../src/text/encoding.ts";
import { LineSplitter } from "../../../src/text/lines.ts";
import { CrlfStream, PipedLines } from "../../../src/text/piped-lines.ts";
import { linesOf, runOf } from "../../../src/text/run.ts";
import { textFileLines } from "../../../src/text/text-file.ts";
import { bytes, savedForms } from "../../support/basics.ts";
import { bytesOf, chunkings, cuts } from "../../support/chunking.ts";

const CODECS = await Promise.all(["utf8", "utf8-latin1", "latin1", "shift_jis", "utf8-gbk"].map(loadCodec));
const streams = bytesOf("\n", "\r\n", "a", "word ", "é", "€", "😀", "\ufeff", [0xe2, 0x82], [0x80], [0xff]);
const limits = fc.integer({ min: 1, max: 20 });
const textLines = fc.array(fc.stringMatching(/^[a-z é€😀]{1,8}$/u), { minLength: 1 });

function split(chunks, limit, codec) {
  const splitter = new LineSplitter(limit, codec);
  const read = (run) => {
    expect(linesOf(run)).toHaveLength(run.count);
    expect(splitter.pendingBytes).toBeLessThan(Math.max(limit, 4));
    return linesOf(run);
  };
  return [...chunks.flatMap((chunk) => read(splitter.push(chunk))), ...read(splitter.flush())];
}

test("lines never depend on how the bytes were chunked", () => {
  fc.assert(
    fc.property(streams, cuts, limits, fc.constantFrom(...CODECS), (data, lengths, limit, codec) => {
      const [whole, ...others] = chunkings(data, lengths).map((chunks) => split(chunks, limit, codec));
      expect(others).toEqual([whole, whole]);
    }),
  );
});

test("text is cut where taking whole characters up to the limit would cut it", () => {
  fc.assert(
    fc.property(fc.array(fc.constantFrom(..."a\né€😀\ufeff"), { size: "medium" }), limits, (characters, limit) => {
      const expected = [];
      for (const character of characters) {
        const last = expected.at(-1);
        if (last && !last.endsWith("\n") && Buffer.byteLength(last + character) <= limit)
          expected.push(expected.pop() + character);
        else expected.push(character);
      }
      expect(split([Buffer.from(characters.join(""))], limit, UTF8)).toEqual(expected);
    }),
  );
});

test("latin1 keeps every byte", () => {
  fc.assert(
    fc.property(streams, limits, (data, limit) => {
      expect(bytes(split([data], limit, CODECS[2]).join(""))).toEqual(data);
    }),
  );
});

test("a run holds any lines, terminated or not", () => {
  fc.assert(
    fc.property(fc.array(fc.stringMatching(/^[a-cé\r]{0,4}\n?$/)), (lines) => {
      expect(linesOf(runOf(lines))).toEqual(lines);
    }),
  );
});

function piped(chunks, codec = UTF8) {
  const lines = new PipedLines(codec, "\r\n", 1 << 20);
  return Buffer.concat([...chunks.map((chunk) => lines.push(chunk)), lines.flush()]);
}

test("a file or a pipe reads the same however it was saved and chunked", () => {
  fc.assert(
    fc.property(textLines, cuts, (lines, lengths) => {
      for (const saved of Object.values(savedForms(lines))) {
        expect(textFileLines(saved)).toEqual(lines);
        for (const chunks of chunkings(saved, lengths)) expect(`${piped(chunks)}`).toBe(`${lines.join("\r\n")}\r\n`);
      }
    }),
  );
});

test("any piped bytes come out the same however they were chunked", () => {
  fc.assert(
    fc.property(streams, cuts, fc.constantFrom(...CODECS), (data, lengths, codec) => {
      const [whole, ...others] = chunkings(data, lengths).map((chunks) => piped(chunks, codec));
      expect(others).toEqual([whole, whole]);
    }),
  );
});

test("a piped line longer than the buffer is sent whole", () => {
  const line = "é".repeat(1_500_000);
  expect(`${piped(chunkings(Buffer.from(line), [65_537])[2])}` === `${line}\r\n`).toBe(true);
});

test("any file is read or refused with a reason", () => {
  fc.assert(
    fc.property(streams, (data) => {
      try {
        expect(textFileLines(data, UTF8_LATIN1).join("")).not.toContain("\n");
      } catch (error) {
        expect(error.message).toContain("save it as UTF-8");
      }
    }),
  );
  expect(() => textFileLines(Buffer.from("no mark", "utf16le"))).toThrow("without a BOM");
});

test("-C makes every line end in CR LF, across chunks", () => {
  fc.assert(
    fc.property(bytesOf("\r", "\n", "a"), cuts, (data, lengths) => {
      for (const chunks of chunkings(data, lengths)) {
        const stream = new CrlfStream();
        const converted = Buffer.concat(chunks.map((chunk) => stream.push(chunk)));
        expect(converted).toEqual(bytes(data.toString("latin1").replace(/(?<!\r)\n/g, "\r\n")));
      }
    }),
  );
});

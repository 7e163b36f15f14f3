// Whatever a reader wants, and however the bytes are split, it gets what a plain reading of the whole text would give.
import { expect, test } from "bun:test";
import fc from "fast-check";
import { ReaderDriver } from "../../../src/wire/protocols/stream-reader.ts";
import { bytesOf, chunkings, cuts } from "../../support/chunking.ts";

const data = bytesOf("\n", "\r\n", "\r", ".", ".\r\n", "\n.\n", "text", "long ".repeat(70));
const want = fc.oneof(
  fc.constantFrom("request", "line", "idle", "dotted", "turn", "answer"),
  fc.nat(20),
  fc.record({ take: fc.integer({ min: 1, max: 20 }) }),
);
const wants = fc.array(want, { maxLength: 20, size: "max" });
const REPLY = "a reply";

/** Asks for each of these in turn, and notes what it is given. */
function* reader(wanted, given) {
  for (const each of wanted) given.push(yield each);
  return "finished";
}

/** What the reader should be given. Of a long line it gets the first 512 and the last 64 characters. */
function expectedOf(wanted, text: string) {
  const given: string[] = [];
  let rest = text;
  for (const each of wanted) {
    if (each === "turn" || each === "answer") {
      given.push(REPLY);
    } else if (typeof each === "string") {
      const match = (each === "dotted" ? /^(?:[^\n]*\n)*?(\.\r?)\n/ : /^([^\n]*)\n/).exec(rest);
      if (!match) break;
      const line = match[1].length > 576 ? match[1].slice(0, 512) + match[1].slice(-64) : match[1];
      given.push(line.replace(/\r$/, ""));
      rest = rest.slice(match[0].length);
    } else {
      const length = each.take ?? each;
      if (rest.length < length) break;
      given.push(each.take ? rest.slice(0, length) : "");
      rest = rest.slice(length);
    }
  }
  // A reader that is still waiting has taken everything.
  const isFinished = given.length === wanted.length;
  return { given, taken: text.length - (isFinished ? rest.length : 0), result: isFinished ? "finished" : undefined };
}

/** Feeds the chunks, and gives each awaited reply at once. */
function drive(wanted, chunks: Buffer[], stopsHere?: () => boolean) {
  const given: string[] = [];
  const driver = new ReaderDriver(reader(wanted, given));
  const reply = () => {
    while (driver.awaitsReply) driver.resume(REPLY);
  };
  let taken = 0;
  reply();
  for (let chunk of chunks) {
    while (chunk.length > 0 && driver.want !== undefined) {
      const length = driver.push(chunk, stopsHere);
      taken += length;
      chunk = chunk.subarray(length);
      reply();
    }
  }
  return { given, taken, result: driver.result };
}

test("a reader gets the same however the bytes are split, and wherever the driver is stopped", () => {
  fc.assert(
    fc.property(wants, data, cuts, fc.boolean(), (wanted, bytes, lengths, stops) => {
      const expected = expectedOf(wanted, bytes.toString("latin1"));
      for (const chunks of chunkings(bytes, lengths)) expect(drive(wanted, chunks, () => stops)).toEqual(expected);
    }),
  );
});

test("a reader that awaits a reply takes no bytes", () => {
  fc.assert(
    fc.property(fc.constantFrom("turn", "answer"), data, (awaited, bytes) => {
      const driver = new ReaderDriver(reader([awaited, "line"], []));
      expect([driver.push(bytes), driver.want]).toEqual([0, awaited]);
    }),
  );
});

test("a reader that wants the rest of the stream goes on only at its end", () => {
  fc.assert(
    fc.property(data, (bytes) => {
      const driver = new ReaderDriver(reader(["close"], []));
      expect([driver.push(bytes), driver.result]).toEqual([bytes.length, undefined]);
      driver.end();
      expect(driver.result).toBe("finished");
    }),
  );
});

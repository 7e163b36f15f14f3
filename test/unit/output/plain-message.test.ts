import { expect, test } from "bun:test";
import fc from "fast-check";
import { appendLine, ChatReader, prettyText } from "../../../src/output/chat-reader.ts";
import { ByteSink } from "../../../src/text/byte-sink.ts";
import { channelsOf } from "../../../src/wire/irc/chat.ts";

const PARTS = [":", "ann", "!", "a@h", " ", "PRIVMSG", " ", "#", "ops", " ", ":", "hi there"];
const odd = fc.constantFrom("", " ", ":", "!", "@", "<", ">", ",", "#", "é", "\x01", "\x02", "\r", "\x7f");
/** A plain message in which up to two parts have something odd in their place, or after them. */
const lines = fc.array(fc.tuple(fc.nat(PARTS.length - 1), odd, fc.boolean()), { maxLength: 2 }).map((changes) => {
  const parts = [...PARTS];
  for (const [index, text, keeps] of changes) parts[index] = (keeps ? parts[index] : "") + text;
  return parts.join("");
});

test("a line that the fast path takes is read and shown as the parser would", () => {
  let taken = 0;
  fc.assert(
    fc.property(lines, (line) => {
      const run = Buffer.from(`${line}\r\n`);
      const plain = new ChatReader().readPlain(run, 0, run.length);
      if (!plain) return;
      taken++;
      const [fast, slow, read] = [new ByteSink(), new ByteSink(), new ChatReader().read(line, "received", true)];
      plain.writePretty(fast);
      appendLine(slow, prettyText(line, read, false));
      expect([plain.nick, [plain.channel], `${fast.take()}`]).toEqual([
        read.sender,
        channelsOf(read),
        `${slow.take()}`,
      ]);
    }),
    { numRuns: 3000 },
  );
  expect(taken).toBeGreaterThan(500);
});

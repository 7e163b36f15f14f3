import { expect, test } from "bun:test";
import { parseMessage } from "../../../../src/wire/irc/message.ts";
import { PipedLineWatch } from "../../../../src/wire/irc/piped-lines.ts";

test.each([
  ["#a", true],
  ["#B", true],
  ["#c", false],
])("after a piped message to #a,#b, no such channel %s is its refusal: %p", (channel, isRefusal) => {
  const watch = new PipedLineWatch();
  watch.sent(parseMessage("PRIVMSG #a,#b :hi"), "stdin", 0);
  expect(watch.isRefusal(parseMessage(`:server 403 me ${channel} :No such channel`))).toBe(isRefusal);
});

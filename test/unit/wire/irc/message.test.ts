import { expect, test } from "bun:test";
import fc from "fast-check";
import { nickOf, parseMessage } from "../../../../src/wire/irc/message.ts";
import { channelsInUrl, foldCase, ServerFeatures, userNameFor } from "../../../../src/wire/irc/names.ts";
import { prefixWouldExpose } from "../../../../src/wire/protocols/index.ts";

const textOf = (characters, minLength = 0) => fc.string({ unit: fc.constantFrom(...characters), minLength });
const word = textOf("ab#:@!\t\x01é", 1).filter((each) => !/^[:@]/.test(each));
const gap = textOf(" ", 1);
const optional = (arbitrary) => fc.option(arbitrary, { nil: undefined });

test("a message is read back as it was written, with any tags and any number of spaces between its words", () => {
  const parts = [optional(word), optional(word), textOf("ABC01", 1), fc.array(word), optional(textOf("a :@")), gap];
  fc.assert(
    fc.property(...parts, (tags, source, command, middle, last, spaces) => {
      const words = [tags && `@${tags}`, source && `:${source}`, command.toLowerCase(), ...middle];
      const line = words.filter(Boolean).join(spaces) + (last === undefined ? "" : `${spaces}:${last}`);
      expect(parseMessage(line)).toEqual({ source, command, params: last === undefined ? middle : [...middle, last] });
    }),
  );
});

test("any text gives a message with a command, or none", () => {
  fc.assert(fc.property(textOf(" :@a"), (line) => void expect(parseMessage(line)?.command ?? "none").toMatch(/^\S+$/)));
  expect(["", " ", ":server", "@a=b :server "].map(parseMessage)).toEqual(Array(4).fill(undefined));
});

test("a source gives its nick", () => {
  const sources = ["ann!a@h", "ann@h", "ann", "irc.example.org", undefined];
  expect(sources.map((source) => nickOf(source))).toEqual(["ann", "ann", "ann", "irc.example.org", ""]);
});

test.each([
  ["ascii", "a[]\\^É"],
  ["rfc1459", "a{}|~É"],
  ["strict-rfc1459", "a{}|^É"],
  ["rfc8265", "a[]\\^é"],
])("names are folded as CASEMAPPING=%s says", (casemapping, folded) => {
  expect(foldCase("A[]\\^É", casemapping)).toBe(folded);
});

test("a key is found among other modes, by what the server says that each takes", () => {
  const server = new ServerFeatures();
  server.learn(["PREFIX=(qov)~@+", "CHANMODES=b,k,lj,nt"]);
  expect(server.keySetBy("+qnj-l+k", ["ann", "3:5", "word"])).toBe("word");
  expect(server.keySetBy("-k+o", ["word", "ann"])).toBeUndefined();
});

test.each([
  ["/ops,isserver", ["#ops"]],
  ["/#ops,NeedKey,&dev,#needkey", ["#ops", "&dev", "#needkey"]],
  ["/,isserver", []],
  ["/ann,isnick", []],
  ["/isserver", ["#isserver"]],
])("the URL's %s names the channels %j", (resource, channels) => {
  expect(channelsInUrl(resource)).toEqual(channels);
});

test("a user name is made legal, and a legal one stays", () => {
  const names = ["Log_bot-2.x", "log|bot", "[bot]", "日本"];
  expect(names.map(userNameFor)).toEqual(["Log_bot-2.x", "log_bot", "bot_", "confab"]);
});

test.each([
  ["PRIVMSG #ops :", "/msg NickServ identify hunter2", true],
  ["PRIVMSG #ops :", "identify hunter2", true],
  ["PRIVMSG #ops :", "OPER joe hunter2", true],
  ["PRIVMSG #ops :", "/join #staff word", true],
  ["PRIVMSG #ops :", "restart the server, please", false],
  ["PRIVMSG #ops :", "hello", false],
  ["PRIVMSG NickServ :", "identify hunter2", false],
  ["", "PASS hunter2", false],
])("after the prefix %j, whether %j would give a secret away", (prefix, text, exposes) => {
  expect(prefixWouldExpose("irc", prefix, text)).toBe(exposes);
});

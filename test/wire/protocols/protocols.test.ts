import { expect, test } from "bun:test";
import fc from "fast-check";
import { Failure } from "../../../src/wire/failure.ts";
import { PROTOCOLS, STARTTLS_NAMES } from "../../../src/wire/protocols/index.ts";
import { Redactor } from "../../../src/wire/protocols/redactor.ts";
import { repliesTo } from "../../../src/wire/protocols/replies.ts";
import { StarttlsDialogue } from "../../../src/wire/protocols/starttls.ts";

/** In each script, « » marks what must be masked, and "< " what the server says. */
test.each([
  [
    "irc",
    [
      "pass «x y»",
      "OPER joe «x»",
      "@t=1 PRIVMSG nickserv :identify «joe x»",
      "NS IDENTIFY «x»",
      "PRIVMSG #c :PASS it on",
    ],
  ],
  ["irc", ["AUTHENTICATE PLAIN", "AUTHENTICATE «AGEAYg==»", "AUTHENTICATE +"]],
  ["smtp", ["AUTH LOGIN", "«Ym9i »", "«eA==»", "QUIT "]],
  ["smtp", ["AUTH PLAIN «AGEAYg==»", "< 235 ok", "DATA", "hello"]],
  ["smtp", ["AUTH LOGIN", "< 334 VXNlcg==", "«not base64!»", "< 334 UGFzcw==", "«QUIT»", "< 535 no", "QUIT"]],
  ["imap", ["a LOGIN «joe x»", "b SELECT INBOX", "c AUTHENTICATE PLAIN", "< +", "«AGEAYg==»", "d NOOP"]],
  ["imap", ["a LOGIN «{3}»", "«joe {3+}»", "«x y»", "b NOOP"]],
  ["pop3", ["USER joe", "PASS «x»", "AUTH PLAIN", "< + ", "«AGEAYg==»", "STAT"]],
  ["ftp", ["USER joe", "PASS «x»", "AUTH TLS"]],
  ["nntp", ["AUTHINFO USER joe", "AUTHINFO PASS «x»"]],
  ["redis", ["auth «joe x»", "HELLO 3 AUTH «joe x»", "CONFIG SET requirepass «x»", "GET auth"]],
  ["redis", ["*2", "$4", "AUTH", "«$1»", "«x»", "*1", "$4", "PING"]],
  ["http", ["GET / HTTP/1.1", "authorization: «Bearer x»", "Proxy-Authorization:«x»", "Host: a"]],
])("%s masks %j", (name, script) => {
  const redactor = new Redactor(PROTOCOLS[name], []);
  for (const step of script) {
    const line = step.replace(/[«»]/g, "");
    if (step.startsWith("< ")) redactor.received(step.slice(2));
    else {
      expect(redactor.mask(line)).toBe(step.replace(/«.*»/, "********"));
      redactor.sent(line);
    }
  }
});

test("a reply is one line whatever was captured", () => {
  const rules = [...PROTOCOLS.irc.replies, { pattern: /(.*)/s, text: "got $1" }];
  fc.assert(
    fc.property(fc.array(fc.constantFrom("PING ", "\r", "\n", "\0", "$1", ":x ", "é")), (pieces) => {
      const replies = [...repliesTo(pieces.join(""), rules)];
      expect(replies.at(-1)).toBe(`got ${pieces.join("").replace(/[\r\n\0]/g, "")}`);
      expect(replies.join("")).not.toMatch(/[\r\n\0]/);
    }),
  );
});

const GO_AHEAD = { smtp: "220 x", imap: "tls OK x", pop3: "+OK x", ftp: "234 x", nntp: "382 x", irc: ":s 670 x" };

test.each(STARTTLS_NAMES)("%s agrees to STARTTLS only on its go-ahead, and takes nothing after it", (name) => {
  const { starttls } = PROTOCOLS[name];
  const opening = { smtp: ["220 x", "250 x"], imap: ["* OK"], pop3: ["+OK"], ftp: ["220 x"], nntp: ["200 x"], irc: [] }[
    name
  ];
  const line = fc.constantFrom(
    ...Object.values(GO_AHEAD),
    "220-x",
    "234-x",
    "454 no",
    "tls NO",
    "-ERR",
    "* x",
    "",
    ":s 691 x",
  );
  let agreements = 0;
  fc.assert(
    fc.property(fc.array(line), (lines) => {
      const sent = [];
      const dialogue = new StarttlsDialogue(starttls, (text) => sent.push(text));
      for (const each of [...opening, ...lines]) {
        try {
          dialogue.received(each);
        } catch (error) {
          return expect(error).toBeInstanceOf(Failure);
        }
        if (!dialogue.agreed) continue;
        agreements++;
        expect([each, sent.at(-1)]).toEqual([GO_AHEAD[name], starttls.at(-1).send]);
        return expect(() => dialogue.received("")).toThrow("plaintext followed");
      }
    }),
  );
  expect(agreements).toBeGreaterThan(0);
});

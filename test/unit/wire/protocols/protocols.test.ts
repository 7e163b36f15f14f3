import { expect, test } from "bun:test";
import fc from "fast-check";
import { UTF8 } from "../../../../src/text/encoding.ts";
import { PROTOCOLS, STARTTLS_NAMES } from "../../../../src/wire/protocols/index.ts";
import { Replier } from "../../../../src/wire/protocols/replies.ts";
import { parseScript } from "../../../../src/wire/script/parse.ts";
import { Stepper } from "../../../../src/wire/script/stepper.ts";
import { KnownSecrets } from "../../../../src/wire/secrets/known.ts";
import { LineRedactor } from "../../../../src/wire/secrets/line-redactor.ts";

/** Gives each line a redactor that knows no secret yet, so that only its place in the conversation counts. */
function redactorFor(name) {
  const rules = { readers: [PROTOCOLS[name].secrets()], patterns: [], messages: false };
  const redactor = () => new LineRedactor(new KnownSecrets(UTF8), UTF8, rules);
  return {
    sent: (line) => redactor().maskLine(line),
    peek: (line) => redactor().peek(line),
    received: (text) => rules.readers[0].received?.(text),
  };
}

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
  ["irc", ["IDENTIFY «x»", "PRIVMSG NickServ : IDENTIFY «x»", "NS SETPASS «a key x»", "CS IDENTIFY «#c x»"]],
  [
    "irc",
    ["REGISTER «* a@b.example x»", "WEBIRC «x gw host 192.0.2.1»", "/msg nickserv id «x»", "NS SET PASSWORD «x»"],
  ],
  ["irc", ["PRIVMSG Q@CServe.quakenet.org :AUTH «joe x»", "PRIVMSG x@channels.undernet.org :login «joe x»"]],
  ["irc", ["AUTHSERV AUTH «joe x»", "PRIVMSG NickServ :HELP IDENTIFY", "PRIVMSG joe :identify this", "NS INFO joe"]],
  ["smtp", ["DATA", "Auth is broken on staging", "Thanks", "BDAT 99", ".", "AUTH PLAIN «eA==»"]],
  ["smtp", ["DATA", "< 503 no", "AUTH PLAIN «eA==»"]],
  ["smtp", ["RCPT TO:<x>", "DATA", "< 550 not that one", "< 354 go on", "Auth is broken", ".", "AUTH X «y»"]],
  ["smtp", ["BDAT 18", "Auth is ok", "Thanks", "AUTH X «y»", "RSET", "BDAT 2", "hiAUTH X «y»"]],
  ["nntp", ["POST", "< 340 go", "authinfo pass is a command", ".", "AUTHINFO PASS «x»"]],
  ["imap", ["a APPEND x {22}", "my login is bad", "yes", "", "b LOGIN «joe x»"]],
  ["imap", ["a APPEND x {99}", "< a NO such box", "b LOGIN «joe x»"]],
  ["redis", ['"AUTH" «"x"»', "'auth' «x»", '"\\x41UTH" «x»', 'SET k "AUTH x"', "MIGRATE h 1 k 0 5 AUTH2 «joe x»"]],
  ["redis", ["*4", "$6", "CONFIG", "$3", "SET", "$11", "requirepass", "«$4»", "«a»", "«b»", "*1", "$4", "PING"]],
  ["redis", ["*3", "$3", "SET", "$4", "AUTH", "$12", "AUTH x", "AUTH", "AUTH «x»"]],
  ["redis", ["CONFIG SET maxmemory 1 masterauth «x»", "ACL SETUSER joe «on >x»", "CONFIG GET requirepass x"]],
  ["http", ["GET /?q=1&api_key=«x» HTTP/1.1", "X-Api-Key: «x»", " «y»", "X-Auth-Token: «x»", "Author: me"]],
  ["http", ["POST / HTTP/1.1", "Content-Length: 14", "", "Cookie: yum!", "GET / HTTP/1.1", "Cookie: «x»"]],
  ["http", ["PUT / HTTP/1.1", "Transfer-Encoding: chunked", "", "9", "Cookie: x", "0", "", "Cookie: «x»"]],
  ["http", ["GET / HTTP/1.1", "authorization: «Bearer x»", "Proxy-Authorization:«x»", "Host: a"]],
  ["irc", ["/oper me «x»", "/pass «x»", "/quote PASS «x»", "/RAW oper me «x»", "/identify «x»", "/join #pass"]],
  ["irc", ["/msg NickServ identify «x»", "/ns id «x»", "/query nickserv ghost «joe x»", "/server h +6697 «x»"]],
  ["irc", ["PASS «joe/libera:x»", "/msg *sasl set «joe x»", "/znc AddServer «h 6697 x»", "/znc AddServer h 6697"]],
  ["irc", ["/msg BouncerServ network create -addr h -pass «x»", "PRIVMSG *controlpanel :Set Password «joe x»"]],
  ["irc", ["JOIN #a,#b «x,y»", "/join #a «x»", "JOIN #a, #b", "MODE #a +k «x»", "MODE #a +K joe", "MODE #a +o joe"]],
  ["irc", ["AUTHENTICATE OAUTHBEARER", "AUTHENTICATE SCRAM-SHA-256-PLUS", "/quote AUTHENTICATE «eA==»"]],
  [
    "http",
    ["GET /?user[password]=«x»", "GET /?user%5Bpassword%5D=«x»", "GET /?accessToken=«x»", "GET /?passphrase=«x»"],
  ],
  ["http", ["X-AuthKey: «x»", "X-APIKey: «x»", "GET /?csrftoken=«x»", "GET /?key=«x»", "GET http://joe:«x»@h/"]],
  ["http", ["GET /?max_tokens=512&sort_key=name&maxOutputTokens=1", "Access-Control-Allow-Credentials: true"]],
  ["http", ["Sec-WebSocket-Key: a", "Idempotency-Key: a", "GET /?keyword=a&passenger=b&token_type=c"]],
  ["smtp", ["DATA", "AUTH PLAIN «eA==»", "AUTH LOGIN", "«eA==»", "Auth is broken", "Thanks"]],
  ["smtp", ["DATA", "< 354 go on", "AUTH PLAIN eA==", "."]],
])("%s masks %j", (name, script) => {
  const redactor = redactorFor(name);
  for (const step of script) {
    const line = step.replace(/[«»]/g, "");
    if (step.startsWith("< ")) redactor.received(step.slice(2));
    else {
      const masked = step.replace(/«.*»/, "********");
      expect([redactor.peek(`${line}\r\n`), redactor.sent(`${line}\r\n`)]).toEqual([masked, masked]);
    }
  }
});

const commandLike = fc.array(
  fc.constantFrom("AUTH", "AUTH a b", "a LOGIN b c", "Cookie: é", "$1", "*2", "{3}", "", "0"),
);
const counted = (lines) => Buffer.byteLength(lines.join("\r\n"));

test.each([
  ["smtp", (body) => ["DATA", ...body, "."], "AUTH X "],
  ["smtp", (body) => [`BDAT ${counted(body) + 2}`, ...body], "AUTH X "],
  ["imap", (body) => [`a APPEND x {${counted(body)}+}`, ...body], "b LOGIN "],
  ["redis", (body) => ["*2", "$4", "ECHO", `$${counted(body)}`, ...body], "AUTH "],
  ["http", (body) => ["POST / HTTP/1.1", `Content-Length: ${counted(body) + 2}`, "", ...body], "Cookie: "],
])("in %s a payload is never masked, and the login after it is", (name, frame, login) => {
  fc.assert(
    fc.property(commandLike, (body) => {
      const redactor = redactorFor(name);
      const lines = frame(["first", ...body]);
      expect([...lines, `${login}x`].map((line) => redactor.sent(`${line}\r\n`))).toEqual([
        ...lines,
        `${login}********`,
      ]);
    }),
  );
});

test("a reply is one line whatever was captured", () => {
  const rules = [...PROTOCOLS.irc.replies, { pattern: /(.*)/s, text: "got $1" }];
  fc.assert(
    fc.property(fc.array(fc.constantFrom("PING ", "\r", "\n", "\0", "$1", ":x ", "é")), (pieces) => {
      const replies = new Replier(rules, UTF8).repliesTo(pieces.join("")).map(String);
      expect(replies.at(-1)).toBe(`got ${pieces.join("").replace(/[\r\n\0]/g, "")}`);
      expect(replies.join("")).not.toMatch(/[\r\n\0]/);
    }),
  );
});

const GO_AHEAD = { smtp: "220 x", imap: "tls OK x", pop3: "+OK x", ftp: "234 x", nntp: "382 x", irc: ":s 670 x" };

// NATS starts TLS after its greeting, with no request and no go-ahead.
test.each(STARTTLS_NAMES.filter((name) => name !== "nats"))(
  "%s agrees to STARTTLS only on its go-ahead, and takes nothing after it",
  (name) => {
    const { starttls } = PROTOCOLS[name];
    const opening = {
      smtp: ["220 x", "250 x"],
      imap: ["* OK"],
      pop3: ["+OK"],
      ftp: ["220 x"],
      nntp: ["200 x"],
      irc: [],
    }[name];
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
        const [stepper, answers] = [new Stepper(parseScript(starttls.script), "client", new Map()), starttls.answers()];
        const actions = [];
        for (const each of [...opening, ...lines]) {
          stepper.line(each, { visible: answers(each) });
          actions.push(...stepper.take());
          if (actions.at(-1)?.kind === "end") return expect(actions.at(-1).fault.cause).toBe("wrong");
          if (actions.at(-1)?.kind !== "starttls") continue;
          agreements++;
          expect([each, actions.at(-2).text]).toEqual([GO_AHEAD[name], expect.stringMatching(/TLS$/)]);
          stepper.line("", { visible: false });
          return expect(stepper.take()).toMatchObject([{ fault: { cause: "trailing" } }]);
        }
      }),
    );
    expect(agreements).toBeGreaterThan(0);
  },
);

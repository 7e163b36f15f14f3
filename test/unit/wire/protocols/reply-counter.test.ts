import { describe, expect, test } from "bun:test";
import fc from "fast-check";
import { PROTOCOLS } from "../../../../src/wire/protocols/index.ts";
import { ReplyCounter } from "../../../../src/wire/protocols/reply-counter.ts";
import { bytesOf, chunkings, cuts } from "../../../support/chunking.ts";

const wire = (text) => Buffer.from(text.replaceAll("\n", "\r\n").replaceAll("¶", "\n"), "latin1");
const LONG = "x".repeat(700);

/** All that the client sends, and then each reply that the server owes for it. ¶ is a bare LF. */
const COUNTED = {
  smtp: [
    ["EHLO a\nQUIT\n", "220-one\n220 two\n", "250-a\n250-b\n250\n", "221 bye\n"],
    ["DATA\nQUIT\n..\n\n.x\n.\nNOOP\n", "220 hi\n", "354 go\n", "250 queued\n", "250 ok\n"],
    ["DATA\nSubject: a\n.\n", "220 hi\n", "503 no\n", "500 what\n", "500 what\n"],
    ["BDAT 8 LAST\na\nb\n\nNOOP\n", "220 hi\n", "250 ok\n", "250 ok\n"],
    ["AUTH LOGIN\nam9l\ncHc=\n", "220 hi\n", "334 a\n", "334 b\n", "235 ok\n"],
  ],
  nats: [["PUB a 4\nPING\nPING\n", "INFO {}\n", "PING\n+OK\n", "PONG\n"]],
  ftp: [["RETR a\nFEAT\n", "120 wait\n220 hi\n", "150 opening\n226 done\n", "211-list\n 211 a\n200 b\n211 end\n"]],
  nntp: [
    [
      "GROUP a\nLISTGROUP a\nBODY 1\nBODY 9\n",
      "200 hi\n",
      "211 1\n",
      "211 1\n1\n.\n",
      "222 1\n..\n200 a\n.\n",
      "423 no\n",
    ],
    ["POST\nQUIT\n.\nIHAVE <a>\nTAKETHIS <b>\nx\n.\n", "200 hi\n", "340 go\n", "240 ok\n", "435 no\n", "239 <b>\n"],
  ],
  pop3: [
    ["LIST\nLIST 1\nRETR 1\nRETR 9\n", "+OK\n", "+OK\n1 5\n.\n", "+OK 1 5\n", `+OK\n+OK\n${LONG}\n..\n.\n`, "-ERR\n"],
    ["AUTH PLAIN\nAGEAYg==\nCAPA\n", "+OK\n", "+ \n", "+OK\n", "+OK\n.\n"],
  ],
  imap: [
    ["a NOOP\nb FETCH 1 BODY[]\n", "* OK hi\n", `* 1 FETCH (${LONG} {6}\nb OK\n {0}\n)\n* OK {9}\nb OK\n`, "a OK\n"],
    ["a LOGIN {3}\njoe {8+}\nb NOOP\n\nc NOOP\n", "* OK hi\n", "+ go\na OK\n", "c OK\n"],
    ["a APPEND x {99}\nb NOOP\n", "* OK hi\n", "a NO\n", "b OK\n"],
    ["a AUTHENTICATE LOGIN\nam9l\ncHc=\nb IDLE\nDONE\n", "* OK hi\n", "+ a\n+ b\na OK\n", "+\n* 1 EXISTS\nb OK\n"],
  ],
  redis: [
    ["GET a\n\n \nGET b\nKEYS *\nEXEC\n", "$4\n+a\n\n", "$-1\n", "*0\n", "*2\n*2\n:1\n-ERR\n*-1\n"],
    ["*3\n$3\nSET\n$3\na¶b\n$9\nMONITOR\n\n*0\nPING\n", "+OK\n", "+PONG\n"],
    ["HELLO 3\nA\nB\n", "%2\n+a\n_\n+b\n~2\n#t\n,1.5\n", ">2\n+invalidate\n(1\n|1\n+a\n+b\n=5\ntxt:a\n", "!1\nx\n"],
  ],
  http: [
    [
      "HEAD / HTTP/1.1\n\n\nPOST / HTTP/1.1\nContent-Length: 4\n\n\n\nGET / HTTP/1.1\n\n",
      "HTTP/1.1 200 OK\nContent-Length: 9\n\n",
      "HTTP/1.1 100 Continue\n\nHTTP/1.1 200 OK\ncontent-length:2\n\nab",
      "HTTP/1.1 304\nContent-Length: 9\n\n",
    ],
    [
      `PUT /${LONG} HTTP/1.1\nTransfer-Encoding: chunked\n\n2\n\n\n0\n\n`,
      "HTTP/1.1 200 OK\nContent-Length: 1\nTransfer-Encoding: gzip, chunked\n\nA;x=y\n0\n\n12345\n0\nTrailer: a\n\n",
    ],
  ],
};

/** What is sent and what comes, after which silence must decide; and how many replies are certain to be owed first. */
const UNCOUNTED = [
  ["redis", "WAIT 1 0\nsubscribe a\nPING\n", "", 1],
  ["redis", "*1\n$7\nMONITOR\n", "", 0],
  ["redis", 'CLIENT "REPLY" OFF\nPING\n', "", 0],
  ["redis", "*2\n$3\nGET\n", "", 0],
  ["redis", "PING\n", "hello\n", 0],
  ["imap", "a IDLE\n", "* OK\n+ idling\n", 0],
  ["imap", "a NOOP\n", "* OK\n* BAD what\n", 0],
  ["smtp", "DATA\nno dot\n", "220 hi\n354 go\n", 0],
  ["smtp", "NOOP\n\nNOOP\n", "220 hi\n", 1],
  ["nats", "PING\nSUB a 1\nPUB a 1\n", "INFO {}\nPONG\nMSG a 1 3\n+OK\n", 1],
  ["pop3", "NOOP\n", "SSH-2.0\n", 0],
  ["http", "GET / HTTP/1.1\nHost: a\n", "", 0],
  ["http", "GET / HTTP/1.1\nUpgrade: websocket\n\n", "HTTP/1.1 101 OK\n\n", 0],
  ["http", "CONNECT a:1 HTTP/1.1\n\n", "", 1],
];

const counterFor = (name) => new ReplyCounter(PROTOCOLS[name].counting);
const splitsOf = (bytes) => [
  ...Array.from({ length: bytes.length }, (_, at) => [bytes.subarray(0, at), bytes.subarray(at)]),
  chunkings(bytes)[1],
];

describe.each(Object.keys(COUNTED))("%s", (name) => {
  test("a reply is owed until its last byte, however the bytes are split", () => {
    for (const [sent, ...replies] of COUNTED[name]) {
      const all = wire(replies.join(""));
      const ways = [
        ...splitsOf(wire(sent)).map((pieces) => [pieces, [all.subarray(0, -1)]]),
        ...splitsOf(all.subarray(0, -1)).map((pieces) => [[wire(sent)], pieces]),
      ];
      for (const [out, back] of ways) {
        const counter = counterFor(name);
        for (const piece of out) counter.sent(piece);
        const early = back.filter((piece) => counter.received(piece) ?? counter.owed === 0);
        const owedAtLast = counter.owed;
        counter.received(all.subarray(-1));
        expect([sent, early.length, owedAtLast, counter.owed, counter.exact]).toEqual([sent, 0, 1, 0, true]);
      }
    }
  });

  test("any bytes give the same count however they are split", () => {
    const pieces = COUNTED[name].flat().flatMap((text) => text.split(/(?<=\n)/).map(wire));
    fc.assert(
      fc.property(bytesOf(...pieces), bytesOf(...pieces), cuts, (sent, received, lengths) => {
        const [whole, ...others] = chunkings(sent, lengths).map((out, way) => {
          const counter = counterFor(name);
          for (const piece of out) counter.sent(piece);
          for (const piece of chunkings(received, lengths)[way]) counter.received(piece);
          return [counter.owed, counter.exact];
        });
        expect(others).toEqual([whole, whole]);
      }),
      { numRuns: 60 },
    );
  });
});

test.each(UNCOUNTED)("%s: after %j and %j the count is not exact", (name, sent, received, owed) => {
  const counter = counterFor(name);
  counter.sent(wire(sent));
  counter.received(wire(received));
  expect([counter.owed, counter.exact]).toEqual([owed, false]);
});

test("a body with no length is owed until the close, and one that is cut short stays owed", () => {
  const owedAtClose = (head) => {
    const counter = counterFor("http");
    counter.sent(wire("GET / HTTP/1.0\n\n"));
    counter.received(wire(`HTTP/1.0 200 OK\n${head}\nsome\n`));
    const before = counter.owed;
    counter.ended();
    return [before, counter.owed];
  };
  expect([owedAtClose(""), owedAtClose("Content-Length: 99\n")].join(" ")).toBe("1,0 1,1");
});

test.each([
  ["smtp", "DATA\n", "220 hi\n", "the server's turn"],
  ["smtp", "DATA\na\n", "220 hi\n354 go\n", "our turn"],
  ["smtp", "DATA\n", "220 hi\n503 no\n", undefined],
  ["smtp", "DATA\na\n.\n", "220 hi\n354 go\n", undefined],
  ["smtp", "AUTH LOGIN\nam9l\n", "220 hi\n334 a\n334 b\n", "our turn"],
  ["smtp", "AUTH PLAIN abcd\n", "220 hi\n235 in\n", undefined],
  ["pop3", "AUTH PLAIN\n", "+OK\n+ \n", "our turn"],
  ["nntp", "AUTHINFO SASL PLAIN\n", "200 hi\n383 =\n", "our turn"],
  ["ftp", "USER joe\n", "220 hi\n331 more\n", "our turn"],
  ["imap", "a APPEND b {5+}\nc\n", "* OK\n", "our turn"],
  ["imap", "a IDLE\n", "* OK\n+ idling\n", "idle"],
  ["http", "GET / HTTP/1.1\n", "", "our turn"],
  ["redis", "GET", "", "our turn"],
  ["redis", "SUBSCRIBE a\n", "", undefined],
])("%s: after %j and %j, a half-sent request is at %p", (name, sent, received, turn) => {
  const counter = counterFor(name);
  counter.sent(wire(sent));
  counter.received(wire(received));
  expect(counter.midRequest).toBe(turn);
});

// What a client pipes in each protocol, and what a server says to it. None of this shares code with the program.
//
// Each request carries a number, so the peer knows it by its text, and needs no parser for the protocol.

export interface Request {
  lines: string[];
  reply: string[];
  refusal: string[];
  /** It makes sense only right after the request before it, and on the same connection, as RCPT does after MAIL. */
  follows?: true;
  /** It may be sent only if the request before it was accepted, as a mail's text after DATA. */
  isBody?: true;
}

export interface Dialect {
  greeting?: string;
  /** A line for --ping and --every, and its reply. HTTP has no request of one line. */
  heartbeat?: { line: string; reply: string };
  /** Whether the client waits for most replies, so that many requests take long. */
  takesTurns?: true;
  /** The requests that begin the input. */
  opening?: Request[];
  /** One piece of work with the number `n`, which holds `data`. Its form changes with `n`. */
  work(n: number, data: string): Request[];
}

const request = (lines: string[], reply: string[], refusal: string, more = {}): Request => ({
  lines,
  reply,
  refusal: [refusal],
  ...more,
});
const BODY = { follows: true, isBody: true };
const bulkStrings = (...words: string[]) => words.flatMap((word) => [`$${word.length}`, word]);

const none: Dialect = {
  heartbeat: { line: "ping", reply: "pong" },
  work: (n, data) => [request([`line ${n} ${data}`], [`got ${n}`], `error ${n}`)],
};

const redis: Dialect = {
  heartbeat: { line: "PING", reply: "+PONG" },
  work(n, data) {
    const refusal = `-ERR no ${n}`;
    if (n % 7 === 3) return [request([`GET k${n}`], bulkStrings(`-ERR only a value ${n}`), refusal)];
    const lines = n % 2 ? [`RPUSH k${n} ${data}`] : ["*3", ...bulkStrings("RPUSH", `k${n}`, data)];
    return [request(lines, [`:${n}`], refusal)];
  },
};

const smtp: Dialect = {
  greeting: "220 ready",
  heartbeat: { line: "NOOP", reply: "250 still here" },
  takesTurns: true,
  opening: [request(["EHLO me"], ["250-hello", "250 PIPELINING"], "550 not you")],
  work: (n, data) => [
    request([`MAIL FROM:<${n}@example.org>`], [`250 sender ${n}`], `550 no sender ${n}`),
    request([`RCPT TO:<${n}@example.org>`], [`250 recipient ${n}`], `450 no recipient ${n}`, { follows: true }),
    request(["DATA"], [`354 go on ${n}`], `554 no data ${n}`, { follows: true }),
    request([`Subject: ${n}`, "", data, "..", "."], [`250 queued ${n}`], `552 not queued ${n}`, BODY),
  ],
};

const imap: Dialect = {
  greeting: "* OK ready",
  heartbeat: { line: "beat NOOP", reply: "beat OK still here" },
  takesTurns: true,
  work(n, data) {
    const done = `a${n} OK done`;
    const refusal = `a${n} NO never`;
    if (n % 3 !== 1) return [request([`a${n} SEARCH TEXT ${data}`], [`* SEARCH ${n}`, done], refusal)];
    const text = [`Subject: ${n}`, data];
    return [
      request([`a${n} APPEND box {${text.join("\r\n").length}}`], [`+ go on ${n}`], refusal),
      request(text, [done], refusal, BODY),
    ];
  },
};

const pop3: Dialect = {
  greeting: "+OK ready",
  heartbeat: { line: "NOOP", reply: "+OK still here" },
  takesTurns: true,
  work(n, data) {
    if (n % 2) return [request([`DELE ${n} ${data}`], [`+OK deleted ${n}`], `-ERR no ${n}`)];
    return [request([`RETR ${n}`], [`+OK mail ${n}`, `-ERR only a text ${n}`, "."], `-ERR no ${n}`)];
  },
};

const nats: Dialect = {
  greeting: "INFO {}",
  heartbeat: { line: "PING", reply: "PONG" },
  work: (n, data) => [request([`PUB s${n} ${data.length}`, data], ["+OK"], `-ERR 'no ${n}'`)],
};

const http: Dialect = {
  work(n, data) {
    const post = [`POST /${n} HTTP/1.1`, "Host: peer", `Content-Length: ${data.length + 2}`, "", data];
    const lines = n % 2 ? post : [`GET /${n} HTTP/1.1`, "Host: peer", ""];
    const response = (status: string) => [`HTTP/1.1 ${status}`, `Content-Length: ${`${n}\r\n`.length}`, "", `${n}`];
    return [{ lines, reply: response("200 OK"), refusal: response("503 No") }];
  },
};

const ftp: Dialect = {
  greeting: "220 ready",
  heartbeat: { line: "NOOP", reply: "200 still here" },
  takesTurns: true,
  work: (n, data) => [request([`MKD ${n}${data}`], [`257-making ${n}`, `257 made ${n}`], `550 no ${n}`)],
};

const nntp: Dialect = {
  greeting: "200 ready",
  heartbeat: { line: "DATE", reply: "111 20260101000000" },
  takesTurns: true,
  work(n, data) {
    if (n % 3 !== 1) return [request([`BODY <${n}@peer>`], [`222 ${n}`, `500 only a text ${n}`, "."], `430 no ${n}`)];
    return [
      request([`IHAVE <${n}@peer>`], [`335 go on ${n}`], `435 no ${n}`),
      request([`Subject: ${n}`, "", data, "."], [`235 taken ${n}`], `437 not taken ${n}`, BODY),
    ];
  },
};

export const DIALECTS = { none, redis, smtp, imap, pop3, nats, http, ftp, nntp };
export type ProtocolName = keyof typeof DIALECTS;

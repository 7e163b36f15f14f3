import type { ReplyRule } from "./replies.ts";

/** One exchange of a STARTTLS dialogue. */
export interface Step {
  send?: string;
  /** The line that ends the server's answer. */
  until: RegExp;
  /** What that line must be to go on. */
  accept: RegExp;
}

/** A login whose secrets span several sent lines. */
export interface Login {
  opens: RegExp;
  /** A sent line that belongs to the open login, unless it is a verb. Piped lines outrun the server's challenge. */
  continues: RegExp;
  /** A line, sent or received, after which the next sent line belongs to the open login, whatever it is. */
  announces: RegExp;
}

export interface Protocol {
  crlf: boolean;
  encoding: string;
  port: number;
  tlsPort: number;
  replies: ReplyRule[];
  /** Its servers drop a client that half-closes, so the end of input waits for this much silence. */
  replyWaitMs?: number;
  /** In a sent line, all that follows a match is secret. */
  secretAfter: RegExp[];
  login?: Login;
  /** What Tab completes. */
  verbs: string[];
  starttls?: Step[];
}

const BASE64 = /^\s*[A-Za-z0-9+/]+=*\s*$/;
const FINAL_CODE = /^[2-5]\d\d(?: |$)/;
const code = (accept: RegExp, send?: string): Step => ({ send, until: FINAL_CODE, accept });
const words = (text: string): string[] => text.split(" ");
const IRC_LEAD = String.raw`^\s*(?:@\S+ +)?(?::\S+ +)?`;
const irc = (command: string): RegExp => new RegExp(IRC_LEAD + command, "is");
const TEXT = { crlf: true, encoding: "utf8", replies: [], replyWaitMs: 2000 };

export const PROTOCOLS = {
  irc: {
    crlf: true,
    encoding: "utf8-latin1",
    port: 6667,
    tlsPort: 6697,
    replies: [{ pattern: irc("PING( .*)?$"), text: "PONG$1" }],
    secretAfter: [
      irc("PASS +"),
      irc(String.raw`OPER +\S+ +`),
      irc(String.raw`AUTHENTICATE +(?! |(?:PLAIN|EXTERNAL|SCRAM-SHA-\d+|[+*])$)`),
      irc(
        String.raw`(?:(?:PRIVMSG|SQUERY) +NickServ\S* +|NICKSERV +|NS +):?(?:IDENTIFY|ID|REGISTER|GHOST|RECOVER|REGAIN|RELEASE|SET +PASSWORD) +`,
      ),
    ],
    verbs: words(
      "AUTHENTICATE AWAY CAP INVITE ISON JOIN KICK LIST MODE MOTD NAMES NICK NOTICE OPER PART PASS PING PONG PRIVMSG QUIT TOPIC USER VERSION WHO WHOIS WHOWAS",
    ),
    starttls: [
      { send: "STARTTLS", until: irc(String.raw`(?:670|691|421|451|ERROR)\b`), accept: irc(String.raw`670\b`) },
    ],
  },
  smtp: {
    ...TEXT,
    port: 25,
    tlsPort: 465,
    secretAfter: [/^\s*AUTH\s+\S+\s+/i],
    login: { opens: /^\s*AUTH\s/i, continues: BASE64, announces: /^334\b/ },
    verbs: words("AUTH BDAT DATA EHLO EXPN HELO HELP MAIL NOOP QUIT RCPT RSET STARTTLS VRFY"),
    starttls: [code(/^220/), code(/^250/, "EHLO localhost"), code(/^220/, "STARTTLS")],
  },
  imap: {
    ...TEXT,
    port: 143,
    tlsPort: 993,
    secretAfter: [/^\s*(?:\S+\s+)?LOGIN\s+/i, /^\s*(?:\S+\s+)?AUTHENTICATE\s+\S+\s+/i],
    login: { opens: /^\s*\S+\s+(?:LOGIN|AUTHENTICATE)\s/i, continues: BASE64, announces: /^\+|\{\d+\+?\}$/ },
    verbs: words(
      "APPEND AUTHENTICATE CAPABILITY CLOSE COPY CREATE DELETE DONE EXAMINE EXPUNGE FETCH IDLE LIST LOGIN LOGOUT MOVE NOOP RENAME SEARCH SELECT STARTTLS STATUS STORE UID",
    ),
    starttls: [
      { until: /^\* /, accept: /^\* OK\b/i },
      { send: "tls STARTTLS", until: /^tls |^\* BYE\b/i, accept: /^tls OK\b/i },
    ],
  },
  pop3: {
    ...TEXT,
    port: 110,
    tlsPort: 995,
    secretAfter: [/^\s*PASS\s+/i, /^\s*(?:APOP|AUTH)\s+\S+\s+/i],
    login: { opens: /^\s*AUTH\s/i, continues: BASE64, announces: /^\+(?: |$)/ },
    verbs: words("APOP AUTH CAPA DELE LIST NOOP PASS QUIT RETR RSET STAT STLS TOP UIDL USER"),
    starttls: [
      { until: /^/, accept: /^\+OK/ },
      { send: "STLS", until: /^/, accept: /^\+OK/ },
    ],
  },
  ftp: {
    ...TEXT,
    port: 21,
    tlsPort: 990,
    secretAfter: [/^\s*(?:PASS|ACCT|ADAT)\s+/i],
    verbs: words(
      "ABOR AUTH CDUP CWD DELE EPSV FEAT HELP LIST MDTM MKD NLST NOOP PASS PASV PBSZ PROT PWD QUIT RETR RMD SIZE STAT STOR SYST TYPE USER",
    ),
    starttls: [code(/^220/), code(/^234/, "AUTH TLS")],
  },
  nntp: {
    ...TEXT,
    port: 119,
    tlsPort: 563,
    secretAfter: [/^\s*AUTHINFO\s+(?:PASS|SASL\s+\S+)\s+/i],
    login: { opens: /^\s*AUTHINFO\s+SASL\s/i, continues: BASE64, announces: /^383\b/ },
    verbs: words(
      "ARTICLE AUTHINFO BODY CAPABILITIES DATE GROUP HEAD HELP LAST LIST LISTGROUP MODE NEXT OVER POST QUIT STARTTLS STAT",
    ),
    starttls: [code(/^20[01]/), code(/^382/, "STARTTLS")],
  },
  redis: {
    ...TEXT,
    // Redis answers at once, and drops only the replies that it has yet to write.
    replyWaitMs: 500,
    port: 6379,
    tlsPort: 6379,
    secretAfter: [
      /^\s*AUTH\s+/i,
      /^\s*(?:HELLO|MIGRATE)\s.*?\bAUTH2?\s+/i,
      /^\s*CONFIG\s+SET\s.*?\b(?:requirepass|masterauth)\s+/i,
      /^\s*ACL\s+SETUSER\s+\S+\s+/i,
    ],
    login: { opens: /^AUTH$/i, continues: /^\$\d+$/, announces: /^\$\d+$/ },
    verbs: words(
      "AUTH CLIENT CONFIG DBSIZE DECR DEL ECHO EXISTS EXPIRE GET HELLO HGET HGETALL HSET INCR INFO KEYS LPOP LPUSH LRANGE MONITOR PING PSUBSCRIBE PUBLISH QUIT RPUSH SADD SCAN SELECT SET SMEMBERS SUBSCRIBE TTL TYPE",
    ),
  },
  http: {
    ...TEXT,
    port: 80,
    tlsPort: 443,
    secretAfter: [/^\s*(?:(?:Proxy-)?Authorization|Cookie)\s*:\s*/i],
    verbs: words(
      "CONNECT DELETE GET HEAD OPTIONS PATCH POST PUT Accept: Authorization: Connection: Content-Length: Content-Type: Host: User-Agent:",
    ),
  },
} satisfies Record<string, Protocol>;

export type ProtocolName = keyof typeof PROTOCOLS;

export function protocolNamed(name: ProtocolName | undefined): Protocol | undefined {
  return name && PROTOCOLS[name];
}

export const PROTOCOL_NAMES = Object.keys(PROTOCOLS) as ProtocolName[];
export const STARTTLS_NAMES: ProtocolName[] = PROTOCOL_NAMES.filter((name) => protocolNamed(name)?.starttls);

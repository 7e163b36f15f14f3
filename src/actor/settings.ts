import type { Address } from "../base/address.ts";
import type { Eol } from "../text/lines.ts";
import type { ProtocolName } from "../wire/protocols/index.ts";
import type { Account } from "../wire/protocols/protocol.ts";
import type { PromptRule, ReplyRule } from "../wire/protocols/replies.ts";
import type { Step } from "../wire/script/parse.ts";
import type { Values } from "../wire/script/template.ts";
import type { WebSocketSettings } from "../wire/websocket/handshake.ts";

/** Which command line was used. It decides defaults and the wording on stderr, nothing else. */
export type Personality = "confab" | "ncat";

export interface Endpoint {
  domain: "ip" | "sctp" | "unix" | "vsock";
  datagrams: boolean;
  /** A listener's host is empty for "every address". */
  address: Address;
  /** Every port that -z is to try, if there are several. */
  ports?: number[];
  family: 0 | 4 | 6;
  numericOnly: boolean;
  source?: Address;
  route?: { hops: string[]; pointer: number };
}

export interface TlsSettings {
  /** "on-request" leaves it to the command prompt. */
  start: "at-once" | "starttls" | "on-request";
  /** Check the peer's certificate. A listener that does so requires one of each client. */
  verify: boolean;
  minVersion: "TLSv1" | "TLSv1.1" | "TLSv1.2" | "TLSv1.3";
  showCertificates: boolean;
  /** The path in SSLKEYLOGFILE. */
  keyLog?: string;
  servername?: string;
  /** PEM text, not paths. */
  ca?: string;
  cert?: string;
  key?: string;
  alpn?: string[];
  ciphers?: string;
}

export interface ProxySettings {
  type: "http" | "socks4" | "socks5";
  address: Address;
  credentials?: string;
  dns: "local" | "remote" | "both" | "none";
}

export interface ListenSettings {
  keepOpen: boolean;
  maxConnections: number;
  /** Undefined allows everyone; an empty list, no one. */
  allow?: string[];
  deny: string[];
}

/** What is done with a connection. */
export type ServiceSettings =
  | { kind: "conversation" }
  | { kind: "probe" }
  | { kind: "exec"; argv: string[] }
  | { kind: "broker"; chat: boolean }
  | { kind: "http-proxy"; credentials?: string };

export interface ScriptSettings {
  /** --script, --check or --mock. */
  role: "login" | "check" | "mock";
  path: string;
  steps: Step[];
  values: Values;
  hasSecrets: boolean;
}

export interface CheckSettings {
  /** Each is the `script` of a connection of its own. */
  scripts: ScriptSettings[];
  /** confab check prints a line for each file, and not the traffic. */
  summarises: boolean;
  jobs: number;
  maxTime?: number;
  junit?: string;
}

export interface SecretSettings {
  /** It says where a client's secrets are. A URL names one for a raw stream too. */
  protocol?: ProtocolName;
  /** --redact. */
  patterns: RegExp[];
  /** Those in a URL, a header, a proxy's credentials and a script's variables. */
  given: string[];
}

export interface Recording {
  transcript?: string;
  dump?: string;
  hexDump?: string;
  appendDumps: boolean;
}

export interface Heartbeat {
  period: number;
  text: string;
}

/** How lines are shown, on the screen and under --view. */
export interface DisplayOptions {
  showTimes: boolean;
  /** Undefined is "escape", with a hint. */
  colors?: "show" | "strip" | "escape";
  /** IRC's formatting codes count as colours. */
  irc: boolean;
  /** A backspace or a CR in a line makes later text overwrite earlier text, as on a terminal. */
  overwrites: boolean;
  bare: boolean;
  only: RegExp[];
  hide: RegExp[];
  highlight: RegExp[];
}

/** The checked command line, with its files read. Times are in milliseconds. It crosses to the workers as it is. */
export type Settings = Frozen<SettingsFields>;

interface SettingsFields {
  personality: Personality;
  raw: boolean;
  verbosity: number;
  displayOptions: DisplayOptions;
  history?: string;
  recording: Recording;
  maxBacklog: number;

  endpoint: Endpoint;
  listen?: ListenSettings;
  proxy?: ProxySettings;
  tls: TlsSettings;
  websocket?: WebSocketSettings;
  service: ServiceSettings;
  /** -w: how long a connect, a handshake, an owed reply or a peer that takes nothing under -q is waited for. */
  connectTimeout: number;
  waitGiven: boolean;
  idleTimeout?: number;
  /** The first wait before reconnecting; undefined when confab does not reconnect. */
  reconnectDelay?: number;

  encoding: string;
  /** What -E gave, for the transcript, so that a recording can say how it is to be played. */
  namedEncoding?: string;
  /** What ends a sent line, and what ends a received one. */
  lineEnding: string;
  eol: Eol;
  maxLineLength: number;
  telnet: boolean;
  /** telnet://, which also keeps to RFC 854's line endings, and passes Ctrl-C on. */
  virtualTerminal: boolean;
  protocol?: ProtocolName;
  script?: ScriptSettings;
  checks?: CheckSettings;
  /** --retry-for. */
  retryFor?: number;
  /** The command that confab mock runs as its client. */
  mockCommand?: string[];
  startupLines: string[];
  scriptWait: number;
  ping?: { text?: string; interval: number };
  replies: ReplyRule[];
  heartbeats: Heartbeat[];
  /** Who a URL logs in. */
  account: Account | undefined;
  plaintextLogin: boolean;
  /** The history that is kept unasked has this name. */
  historyName: string | undefined;
  promptRules: PromptRule[];
  secrets: SecretSettings;

  sendOnly: boolean;
  recvOnly: boolean;
  /** What the end of stdin, or of a child's output, does to the connection. */
  atEndOfInput: "half-close" | "close" | "nothing";
  /** After the end of stdin, the connection is closed once the peer has been silent this long. */
  quietBeforeClose?: number;
  /** Once all is acknowledged, the peer gets time to close first. */
  lingers: boolean;
  /** -k on a client: it stays until stdin ends, whatever the peer did. */
  outlastsPeer: boolean;
  lineDelay?: number;
  quitAfter?: number;
}

/** No field can be assigned, at any depth. Arrays keep their type, and refuse changes when the program runs. */
export type Frozen<T> = T extends RegExp | unknown[] | Map<unknown, unknown>
  ? T
  : { readonly [Key in keyof T]: Frozen<T[Key]> };

/** Freezes the plain objects and the arrays in a value. */
export function frozen<T>(value: T): T {
  if (Object.isFrozen(value)) return value;
  if (Array.isArray(value) || (value && Object.getPrototypeOf(value) === Object.prototype))
    for (const field of Object.values(Object.freeze(value))) frozen(field);
  return value;
}

// The checked command line, with its files read. cli/ makes it once, and it crosses to the workers as it is.
//
// It is a tree of groups, so that a function can ask for the one group that it needs. Where two options cannot be given
// together, their fields lie in different members of a union. All times are in milliseconds.

import type { Address } from "../base/address.ts";
import type { Command } from "../base/command.ts";
import type { Eol } from "../text/lines.ts";
import type { Traffic } from "../wire/framing.ts";
import type { Account } from "../wire/protocols/dialogues.ts";
import type { ProtocolName } from "../wire/protocols/index.ts";
import type { Pace } from "../wire/protocols/protocol.ts";
import type { PromptRule, ReplyRule } from "../wire/protocols/replies.ts";
import type { ProxyCredentials } from "../wire/proxy/http-auth.ts";
import type { Step } from "../wire/script/parse.ts";
import type { Values } from "../wire/script/template.ts";
import type { WebSocketSettings } from "../wire/websocket/handshake.ts";

export type Settings = Frozen<{
  personality: Personality;
  /** How many times -v was given. */
  verbosity: number;
  /** Where connections lead, and the layers that they run over. */
  target: TargetSettings;
  /** How connections are made. */
  role: RoleSettings;
  /** What is done with each connection. */
  service: ServiceSettings;
  /** How what crosses a connection is cut up and encoded. */
  traffic: TrafficSettings;
  /** When a connection, and the run, is over. */
  ending: EndingSettings;
  secrets: SecretSettings;
  recording: Recording;
  display: DisplayOptions;
  history: HistorySettings;
  /** --max-backlog: how many bytes may wait for a slow screen or disk before the socket is paused. */
  maxBacklog: number;
}>;

/** Which command was run: confab, or confab-ncat. It decides defaults and the wording on stderr, and nothing else. */
export type Personality = "confab" | "ncat";

export interface TargetSettings {
  endpoint: Endpoint;
  proxy?: ProxySettings;
  tls: TlsSettings;
  websocket?: WebSocketSettings;
  /** The name for SMTP's EHLO, if the URL's path gives one. */
  clientName?: string;
  /** -w: how long a connect, a handshake or a step of a login may take. */
  timeoutMs: number;
}

/** The socket to connect, or to listen on. */
export interface Endpoint {
  domain: "ip" | "sctp" | "unix" | "vsock";
  /** -u: a datagram socket, and not a stream. */
  datagrams: boolean;
  /** A listener's host is empty for "every address". */
  address: Address;
  /** The IP version that -4 or -6 asks for, or 0 for either. */
  family: 0 | 4 | 6;
  /** -n: names are not resolved. */
  numericOnly: boolean;
  /** -s and -p: the local address of a client. */
  source?: Address;
  /** -g and -G: an IPv4 loose source route. */
  route?: { hops: string[]; pointer: number };
}

export interface TlsSettings {
  /** When TLS begins. With "on-request" the connection is plaintext, until a script or the user asks for TLS. */
  start: "at-once" | "starttls" | "on-request";
  /** If a URL's scheme asked for TLS: what a message should advise if the port has none. */
  plainAlternative?: string;
  /** Whether the peer's certificate is checked. A listener that checks requires a certificate of each client. */
  verify: boolean;
  minVersion: "TLSv1" | "TLSv1.1" | "TLSv1.2" | "TLSv1.3";
  showCertificates: boolean;
  /** The path in SSLKEYLOGFILE. */
  keyLog?: string;
  servername?: string;
  /** `ca`, `cert` and `key` hold PEM text, and not paths. */
  ca?: string;
  cert?: string;
  key?: string;
  alpn?: string[];
  ciphers?: string;
}

export interface ProxySettings {
  type: "http" | "socks4" | "socks5";
  address: Address;
  credentials?: ProxyCredentials;
  /** --proxy-dns: who resolves the target's name. "both" tries here first, and then leaves it to the proxy. */
  dns: "local" | "remote" | "both" | "none";
}

export type RoleSettings = ClientSettings | ListenSettings | CheckSettings | ScanSettings;

export interface ClientSettings {
  kind: "client";
  /** The first wait before connecting again. It is set only under --reconnect. */
  reconnectDelay?: number;
}

export interface ListenSettings {
  kind: "listener";
  /** -k: any number of clients are served, and not just the first. */
  keepOpen: boolean;
  maxConnections: number;
  /** Undefined allows everyone, and an empty list allows no one. */
  allow?: string[];
  deny: string[];
  /** The command after the `--` of confab mock, which is run as the listener's client. */
  mockCommand?: string[];
}

/** Plays each script against the target, on a connection of its own. */
export interface CheckSettings {
  kind: "check";
  scripts: ScriptSettings[];
  /** confab check prints a line for each script, where --check prints the traffic. */
  summarises: boolean;
  /** How many scripts are played at once. */
  jobs: number;
  /** How long one script may take, with its retries. */
  maxTime?: number;
  /** How long a script that fails is tried again. */
  retryFor?: number;
  /** The path of the JUnit report. */
  junit?: string;
}

/** -z with several ports, or with --retry-for. */
export interface ScanSettings {
  kind: "scan";
  /** The ports to try. Without them, the endpoint's one address is tried. */
  ports?: number[];
  retryFor?: number;
}

export function isListener(role: RoleSettings): role is ListenSettings {
  return role.kind === "listener";
}

/** Whether this is a listener with -k. */
export function servesMany(role: RoleSettings): boolean {
  return role.kind === "listener" && role.keepOpen;
}

export function reconnects(role: RoleSettings): boolean {
  return role.kind === "client" && role.reconnectDelay !== undefined;
}

export type ServiceSettings =
  | ConversationSettings
  /** -z: the connection is closed as soon as it is up. */
  | { kind: "probe" }
  /** -e, -c and --lua-exec: a child process for each connection. */
  | { kind: "exec"; command: Command }
  | { kind: "broker"; chat: boolean }
  | { kind: "http-proxy"; credentials?: string };

/** The usual service, which joins a connection to the user. Its steps run in the order of these fields. */
export interface ConversationSettings {
  kind: "conversation";
  login: LoginSettings;
  script?: ScriptSettings;
  /** The lines of -S. */
  startupLines: string[];
  keepAlive: KeepAliveSettings;
}

export interface LoginSettings {
  /** Who a URL logs in. */
  account?: Account;
  /** Set if CONFAB_PASSWORD is, but the URL has no user for it: the URL that would have one. */
  urlForPassword?: string;
  /** --plaintext-login: a password may be sent without TLS. */
  plaintext: boolean;
}

export function loginOf(service: ServiceSettings): LoginSettings | undefined {
  return service.kind === "conversation" ? service.login : undefined;
}

export interface ScriptSettings {
  /** Whether it came from --script, --check or --mock. */
  role: "login" | "check" | "mock";
  path: string;
  steps: Step[];
  /** What --set and the environment give to the script's {{names}}. */
  values: Values;
  /** Whether it uses an environment variable. The value of one is always taken for a secret. */
  hasSecrets: boolean;
  /** Set by -M: the longest line that a step matches whole. */
  maxLineLength: number | undefined;
}

export function scriptOf(service: ServiceSettings): ScriptSettings | undefined {
  return service.kind === "conversation" ? service.script : undefined;
}

/** The lines that confab sends by itself, to keep a connection going. */
export interface KeepAliveSettings {
  /** --ping. With no `text`, the ping is a WebSocket's own. */
  ping?: { text?: string; interval: number };
  /** --every. */
  heartbeats: Heartbeat[];
  /** --reply. */
  replies: ReplyRule[];
  /** --on-prompt. */
  promptRules: PromptRule[];
}

export interface Heartbeat {
  period: number;
  text: string;
}

export interface TrafficSettings extends Traffic {
  /** --send-only throws away what is received, and --recv-only sends nothing. */
  direction: "both" | "send-only" | "recv-only";
  protocol?: ProtocolName;
  encoding: string;
  /** What -E gave, if that is not UTF-8. The transcript records it, so that a recording can be played in it. */
  namedEncoding?: string;
  /** What ends a sent line. */
  lineEnding: string;
  /** What ends a received line. */
  eol: Eol;
  /** A longer received line is cut. */
  maxLineLength: number;
  /**
   * --telnet refuses Telnet's "options". telnet:// is a "terminal" as well: it keeps to the line endings of RFC 854,
   * and passes Ctrl-C on.
   */
  telnet?: "options" | "terminal";
  /** How fast piped and typed lines are sent. Only a pace that -d has set applies to a script's lines too. */
  pace?: Pace & { source: "-d" | "protocol" };
  /** --startup-wait-ms: the wait before each line of -S, or of a file that is sent from the command prompt. */
  fileLineWait: number;
}

export interface EndingSettings {
  /** What the end of stdin, or of a child's output, does to the connection. */
  atEndOfInput: EndOfInput;
  /** What a peer that stops sending does to a client. With -k, it stays until stdin ends, whatever the peer did. */
  atPeerEnd: "judge" | "wait for stdin";
  /** What a refusal of a piped request does to the exit code. It is "fail" under --fail. */
  atRefusal: "fail" | "ignore";
  /** Whether, once all is acknowledged, the peer gets time to close first. */
  lingers: boolean;
  /** -w: how long a peer that owes a reply, or that takes none of our bytes, is waited for. */
  stall: { limitMs: number; source: "-w" | "default" };
  /** -q: the run ends this long after all of stdin is acknowledged. */
  quitAfter?: number;
  /** -i: the connection is given up after this long without traffic. */
  idleTimeout?: number;
}

export type EndOfInput =
  /** The peer is told of the end, and is then read until it closes. */
  | "half-close"
  /** The connection is closed once all is acknowledged. */
  | "close"
  /** The peer is not told, and the connection goes on. */
  | "nothing"
  /** The connection is closed once the peer has been silent this long. */
  | { closeAfterSilenceMs: number };

export interface SecretSettings {
  /** The protocol whose rules say where a client's secrets are. A URL names one for a raw stream too. */
  protocol?: ProtocolName;
  /** Set if no protocol was named, and that one is only a guess from a well-known port. */
  source?: "port";
  /** --redact. */
  patterns: RegExp[];
  /** The secrets in a URL, a header, a proxy's credentials and a script's variables. */
  given: string[];
}

/** The paths that the transcript worker writes: -T, -o and -x. */
export interface Recording {
  transcript?: string;
  dump?: string;
  hexDump?: string;
  appendDumps: boolean;
}

/** How lines are shown, on the screen and under confab view. */
export interface DisplayOptions {
  showTimes: boolean;
  /** Each time that is shown has its date. */
  showDates: boolean;
  /** --pretty: IRC's messages are shown as chat, and with `nickColours` each nick has a colour. */
  pretty: boolean;
  nickColours: boolean;
  /** --bell. */
  bell: boolean;
  /** What is done with a peer's colours. Undefined is "escape", with a hint about --colors. */
  colors?: "show" | "strip" | "escape";
  /** The lines are IRC's, so its formatting codes count as colours. */
  irc: boolean;
  /** A backspace or a CR in a line makes later text overwrite earlier text, as on a terminal. */
  overwrites: boolean;
  /** Only received lines are shown, with no mark before them. */
  bare: boolean;
  only: RegExp[];
  hide: RegExp[];
  highlight: RegExp[];
}

/** Where typed lines are kept for the next run. */
export type HistorySettings =
  | { kind: "file"; path: string }
  /** The file that each protocol has in the user's state folder. */
  | { kind: "default"; protocol: ProtocolName }
  | { kind: "none" };

/** No field can be assigned, at any depth. Arrays keep their type, and refuse changes when the program runs. */
type Frozen<T> = T extends RegExp | unknown[] | Map<unknown, unknown>
  ? T
  : { readonly [Key in keyof T]: Frozen<T[Key]> };

/** Freezes the plain objects and the arrays in a value, at any depth. */
export function frozen<T>(value: T): T {
  if (Object.isFrozen(value)) return value;
  const isPlainData = Array.isArray(value) || Object.getPrototypeOf(value) === Object.prototype;
  if (!isPlainData) return value;
  for (const field of Object.values(Object.freeze(value))) frozen(field);
  return value;
}

// Turns the parsed command line into `Settings`. Every value is checked here and every file is read, so that nothing
// is left to refuse once confab has connected.

import type {
  CheckSettings,
  ConversationSettings,
  Endpoint,
  HistorySettings,
  KeepAliveSettings,
  ListenSettings,
  RoleSettings,
  ScriptSettings,
  ServiceSettings,
  Settings,
  TargetSettings,
  TrafficSettings,
} from "../actor/settings.ts";
import { frozen } from "../actor/settings.ts";
import { formatAddress } from "../base/address.ts";
import { splitCommand } from "../base/command.ts";
import { localFailure } from "../base/failure.ts";
import { isDevice, pathIdentity } from "../base/paths.ts";
import { MAX_TIME_MS, parseDuration, parsePositiveDuration } from "../base/units.ts";
import { type Codec, loadCodec } from "../text/encoding.ts";
import type { Eol } from "../text/lines.ts";
import { readUserLines } from "../text/text-file.ts";
import type { Traffic } from "../wire/framing.ts";
import type { Account } from "../wire/protocols/dialogues.ts";
import { protocolNamed } from "../wire/protocols/index.ts";
import { type Arguments, protocolOf, sessionSupportOf } from "./arguments.ts";
import { endingOf } from "./ending-settings.ts";
import { endpointOf, isListening, listenOf } from "./endpoint.ts";
import { SCRIPTED } from "./option-sets.ts";
import { proxyAuthOf, proxyOf } from "./proxy-settings.ts";
import { secretsOf } from "./secret-settings.ts";
import { tlsOf } from "./tls-settings.ts";
import { heartbeat, integer, lineLength, promptRule, replyRule, singleLine, size } from "./values.ts";
import { displayOptionsOf } from "./view-settings.ts";

/** The default of --max-line-length, which is the original confab's. */
const DEFAULT_LINE_BYTES = 65535;
/**
 * The default under --bare, whose reader is a program such as jq, to which half a line is of no use. It is the size of
 * the largest WebSocket message, and a CR LF.
 */
const DEFAULT_BARE_LINE_BYTES = (16 << 20) + 2;
/** The default of -w. confab-ncat has Ncat's. */
const DEFAULT_WAIT_MS = { confab: 30_000, ncat: 10_000 };
/** The default of --ping-interval. It is well within the idle time after which common firewalls forget a connection. */
const DEFAULT_PING_INTERVAL_MS = 60_000;
/** The waits of --reconnect grow to 60 times the first, and the longest must still fit in a timer. */
const MAX_RECONNECT_DELAY_MS = MAX_TIME_MS / 60;

/** `asNc` says that the program was run under the name nc, where -w means what it does in OpenBSD's nc. */
export async function settingsOf(args: Arguments, asNc = false): Promise<Settings> {
  const protocol = protocolNamed(protocolOf(args));
  const tls = await tlsOf(args);
  const { ports, ...endpoint } = endpointOf(args, tls.start === "at-once" ? protocol?.tlsPort : protocol?.port);
  const listener = await listenOf(args);
  const encoding = args.text("encoding") ?? protocol?.encoding ?? "utf8";
  const codec = await loadCodec(encoding);

  const scripting = SCRIPTED.some((name) => args.has(name)) ? await import("./script-settings.ts") : undefined;
  const { scripts = [], checks, warnings = [] } = scripting?.scriptsOf(args, codec, tls.start !== "on-request") ?? {};
  args.warnings.push(...warnings);
  const websocket = await websocketSettingsOf(args, scripts);

  const otherService = await otherServiceOf(args);
  checkDistinctFiles(args);
  const role = roleOf(args, listener, checks, ports);
  const proxy = await proxyOf(args, endpoint.address);
  const timeoutMs = args.parsed("wait", parseDuration) || DEFAULT_WAIT_MS[args.personality];
  const target = { endpoint, proxy, tls, websocket, clientName: args.clientName, timeoutMs };
  const service = otherService ?? (await conversationOf(args, endpoint, scripts[0], codec));
  const account = service.kind === "conversation" ? service.login.account : undefined;
  const traffic = trafficOf(args, encoding, codec, scripting?.longestStep(scripts) ?? 0);

  return frozen<Settings>({
    personality: args.personality,
    verbosity: args.all("verbose").length,
    target,
    role,
    service,
    traffic,
    ending: endingOf(args, { target, role, service, traffic }, asNc),
    secrets: secretsOf(args, codec, { ...target, account }, scripts),
    recording: {
      transcript: args.text("transcript"),
      dump: args.text("output"),
      hexDump: args.text("hex-dump"),
      appendDumps: args.has("append-output"),
    },
    display: displayOptionsOf(args),
    history: historyOf(args),
    maxBacklog: args.parsed("max-backlog", size) ?? 1 << 30,
  });
}

async function websocketSettingsOf(args: Arguments, scripts: ScriptSettings[]): Promise<TargetSettings["websocket"]> {
  if (!args.websocket) return undefined;
  const { websocketOf } = await import("./websocket-settings.ts");
  const websocket = websocketOf(args, args.websocket);

  const upgrading = scripts.find(({ steps }) => steps.some(({ kind }) => kind === "starttls"));
  if (upgrading) throw localFailure(`${upgrading.path}: * starttls cannot be used with a WebSocket; use wss://`);
  return websocket;
}

function roleOf(
  args: Arguments,
  listener: ListenSettings | undefined,
  checks: CheckSettings | undefined,
  ports: number[] | undefined,
): RoleSettings {
  if (listener) return listener;
  if (checks) return checks;

  const retryFor = args.parsed("retry-for", parsePositiveDuration);
  if (ports && retryFor) throw localFailure("--retry-for waits for one port, and not for a range");
  if (ports || retryFor) return { kind: "scan", ports, retryFor };

  if (!args.has("reconnect")) return { kind: "client" };
  const firstWait = args.parsed("reconnect-delay", parsePositiveDuration) ?? 1000;
  return { kind: "client", reconnectDelay: Math.min(firstWait, MAX_RECONNECT_DELAY_MS) };
}

/** The service that an option asks for in the place of a conversation, if any does. */
async function otherServiceOf(args: Arguments): Promise<ServiceSettings | undefined> {
  const argv = args.parsed("exec", (text) => splitCommand(text, process.platform));
  if (argv) return { kind: "exec", command: { kind: "program", argv } };

  const line = args.text("sh-exec");
  if (line !== undefined) return { kind: "exec", command: { kind: "shell", line } };

  const luaScript = args.text("lua-exec");
  if (luaScript !== undefined) {
    const { luaCommand } = await import("../lua/script.ts");
    return { kind: "exec", command: { kind: "program", argv: await luaCommand(luaScript) } };
  }

  if (args.has("zero")) return { kind: "probe" };
  if (args.has("broker") || args.has("chat")) return { kind: "broker", chat: args.has("chat") };

  if (!isListening(args) || !args.has("proxy-type")) return undefined;
  if (args.text("proxy-type") !== "http")
    throw localFailure(`--listen cannot be used with --proxy-type ${args.text("proxy-type")}: confab serves only http`);
  return { kind: "http-proxy", credentials: proxyAuthOf(args) };
}

async function conversationOf(
  args: Arguments,
  endpoint: Endpoint,
  script: ScriptSettings | undefined,
  codec: Codec,
): Promise<ConversationSettings> {
  const keepAlive = keepAliveOf(args);
  const startupPath = args.text("startup-script");
  const startupLines = startupPath === undefined ? [] : readUserLines("startup script", startupPath, codec);

  const account = args.account && (await import("./account.ts")).accountOf(args, args.account, endpoint.address.host);
  return {
    kind: "conversation",
    login: { account, urlForPassword: urlForPassword(args, endpoint, account), plaintext: args.has("plaintext-login") },
    script,
    startupLines,
    keepAlive,
  };
}

/** A password in the environment goes only to a URL's user, as it must not be sent to just any server. */
function urlForPassword(args: Arguments, { address }: Endpoint, account: Account | undefined): string | undefined {
  const protocol = protocolOf(args);
  if (!process.env.CONFAB_PASSWORD || !protocol || account?.user || account?.password) return undefined;
  const scheme = args.scheme?.startsWith("sub") ? args.scheme : `${protocol}${args.has("tls") ? "s" : ""}`;
  // Redis calls the user of a plain password "default".
  return `${scheme}://${protocol === "redis" ? "default" : "USER"}@${formatAddress(address)}${account?.resource ?? ""}`;
}

function keepAliveOf(args: Arguments): KeepAliveSettings {
  return {
    ping: pingOf(args),
    heartbeats: args.allParsed("every", heartbeat),
    replies: args.allParsed("reply", replyRule),
    promptRules: args.allParsed("on-prompt", promptRule),
  };
}

function pingOf(args: Arguments): KeepAliveSettings["ping"] {
  const text = args.parsed("ping", singleLine);
  const interval = args.parsed("ping-interval", parsePositiveDuration);
  if (text !== undefined) return { text, interval: interval ?? DEFAULT_PING_INTERVAL_MS };
  // A check says only what its script says.
  const usual = args.has("check") ? undefined : sessionSupportOf(args)?.ping;
  return interval === undefined ? usual : { text: usual?.text, interval };
}

/** `longestStep` is the length of the longest line in any script, which must not be cut. */
function trafficOf(args: Arguments, encoding: string, codec: Codec, longestStep: number): TrafficSettings {
  const raw = args.personality === "ncat" || args.has("raw");
  const carrier = carrierOf(args);
  const telnet = args.scheme === "telnet" && !raw ? "terminal" : "options";
  const protocol = protocolOf(args);
  const crlfByDefault = protocolNamed(protocol)?.crlf === true || telnet === "terminal";
  const givenLineLength = args.parsed("max-line-length", lineLength);
  const usualLineLength = args.has("bare") ? DEFAULT_BARE_LINE_BYTES : DEFAULT_LINE_BYTES;
  const defaultLineLength = carrier === "messages" ? Infinity : Math.max(usualLineLength, longestStep);
  return {
    carrier,
    unit: raw ? "byte" : "line",
    direction: (["send-only", "recv-only"] as const).find((flag) => args.has(flag)) ?? "both",
    protocol,
    encoding,
    namedEncoding: codec.legacy && args.text("encoding"),
    lineEnding: carrier === "messages" ? "\n" : lineEndingOf(args, crlfByDefault),
    eol: (args.text("eol") ?? "lf") as Eol,
    maxLineLength: givenLineLength ?? defaultLineLength,
    telnet: args.has("telnet") ? telnet : undefined,
    pace: paceOf(args),
    fileLineWait: args.parsed("startup-wait-ms", integer(0, MAX_TIME_MS)) ?? 500,
  };
}

function paceOf(args: Arguments): TrafficSettings["pace"] {
  // Ncat refuses -d 0.
  const intervalMs = args.parsed("delay", args.personality === "ncat" ? parsePositiveDuration : parseDuration);
  if (intervalMs !== undefined) return intervalMs > 0 ? { intervalMs, burst: 1, source: "-d" } : undefined;
  const usual = sessionSupportOf(args)?.pace;
  return usual && { ...usual, source: "protocol" };
}

function carrierOf(args: Arguments): Traffic["carrier"] {
  if (args.websocket) return "messages";
  return args.has("udp") ? "datagrams" : "stream";
}

function lineEndingOf(args: Arguments, crlfByDefault: boolean): string {
  if (args.has("crlf")) return "\r\n";
  if (args.text("eol") === "cr") return "\r";
  return crlfByDefault ? "\r\n" : "\n";
}

function historyOf(args: Arguments): HistorySettings {
  const path = args.text("history");
  if (path !== undefined) return { kind: "file", path };
  const protocol = protocolOf(args);
  return protocol && !args.has("no-history") ? { kind: "default", protocol } : { kind: "none" };
}

/** Two writers of one file, or a writer of the script, would spoil it. */
function checkDistinctFiles(args: Arguments): void {
  const seen = new Map<string, string>();
  for (const name of ["startup-script", ...SCRIPTED, "transcript", "history", "output", "hex-dump", "junit"] as const) {
    const spelling = args.spelling(name);
    for (const path of args.command ? args.all(name) : args.all(name).slice(-1)) {
      const file = pathIdentity(path, process.cwd(), process.platform);
      const earlier = seen.get(file);
      if (earlier !== undefined && earlier !== spelling && !isDevice(path, process.platform))
        throw localFailure(`${earlier} and ${spelling} name the same file, ${path}`);
      seen.set(file, spelling);
    }
  }
}

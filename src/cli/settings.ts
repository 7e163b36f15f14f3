import type { ServiceSettings, Settings, TlsSettings } from "../actor/settings.ts";
import { frozen } from "../actor/settings.ts";
import { localFailure } from "../base/failure.ts";
import { MAX_TIME_MS, positiveTime, time } from "../base/units.ts";
import { loadCodec } from "../text/encoding.ts";
import { readUserLines } from "../text/text-file.ts";
import { protocolNamed } from "../wire/protocols/index.ts";
import type { Arguments } from "./arguments.ts";
import { protocolOf } from "./arguments.ts";
import { SCRIPTED } from "./clashes.ts";
import { endpointOf, isListening, listenOf } from "./endpoint.ts";
import { proxyCredentials, proxyOf } from "./proxy-settings.ts";
import { secretsOf } from "./secret-settings.ts";
import { tlsOf } from "./tls-settings.ts";
import { heartbeat, integer, lineLength, promptRule, replyRule, singleLine, size, words } from "./values.ts";
import { displayOptionsOf } from "./view-settings.ts";

/** A larger --max-line-length is taken as this. */
const MAX_LINE_BYTES = 64 << 20;

/** Checks every value and reads every file, so that nothing is left to refuse once connected. */
export async function settingsOf(args: Arguments, asNc = false): Promise<Settings> {
  const { personality } = args;
  const raw = personality === "ncat" || args.has("raw");
  const protocolName = protocolOf(args);
  const protocol = protocolNamed(protocolName);
  const tls = await tlsOf(args);
  const endpoint = endpointOf(args, tls.start === "at-once" ? protocol?.tlsPort : protocol?.port);
  const listen = await listenOf(args);
  const encoding = args.text("encoding") ?? protocol?.encoding ?? "utf8";
  const codec = await loadCodec(encoding);
  const startup = args.text("startup-script");
  const scripting = SCRIPTED.some((name) => args.has(name)) ? await import("./script-settings.ts") : undefined;
  const { scripts = [], checks, warnings = [] } = scripting?.scriptsOf(args, codec, tls.start !== "on-request") ?? {};
  args.warnings.push(...warnings);
  const eol = (args.text("eol") ?? "lf") as Settings["eol"];
  const websocket = args.websocket && (await import("./websocket-settings.ts")).websocketOf(args, args.websocket);
  const upgrading = websocket && scripts.find(({ steps }) => steps.some(({ kind }) => kind === "starttls"));
  if (upgrading) throw localFailure(`${upgrading.path}: * starttls cannot be used with a WebSocket; use wss://`);
  const virtualTerminal = args.scheme === "telnet" && !raw;
  const ping = args.parsed("ping", singleLine);
  const service = await serviceOf(args);
  const keepsTalking =
    (["reconnect", "ping", "ping-interval", "every", "reply", "on-prompt", "no-shutdown"] as const).some((name) =>
      args.has(name),
    ) || Boolean(protocol?.replies.length && !protocol.counting);
  const quitAfter = args.parsed("quit-after", (text) =>
    text.startsWith("-") && time(text.slice(1)) > 0 ? undefined : time(text),
  );
  // A datagram peer never closes, so Ncat's client quits at the end of stdin.
  const endsWithStdin =
    raw && endpoint.datagrams && !listen && !keepsTalking && !args.has("quit-after") && !args.has("idle-timeout");
  const wait = args.parsed("wait", time);
  // OpenBSD nc waits as long as -w says for each reply.
  const quietBeforeClose = endsWithStdin && asNc ? wait || undefined : undefined;
  // As in OpenBSD nc, -w0 waits for no reply.
  const closesWithStdin = args.has("send-only") || wait === 0;
  // A child that has closed its stdout may still be reading, and a WebSocket cannot half-close.
  const childMayRead = websocket && service.kind === "exec";
  checkDistinctFiles(args);
  if (endpoint.ports && args.has("retry-for"))
    throw localFailure("--retry-for waits for one port, and not for a range");
  const proxy = await proxyOf(args, endpoint.address);
  const account =
    args.account && (await import("./account.ts")).withPassword(args.account, protocol?.login, endpoint.address.host);
  return frozen<Settings>({
    personality,
    raw,
    verbosity: args.all("verbose").length,
    displayOptions: displayOptionsOf(args),
    history: args.text("history"),
    historyName: args.has("history") || args.has("no-history") ? undefined : protocolName,
    account,
    plaintextLogin: args.has("plaintext-login"),
    heartbeats: args.allParsed("every", heartbeat),
    recording: {
      transcript: args.text("transcript"),
      dump: args.text("output"),
      hexDump: args.text("hex-dump"),
      appendDumps: args.has("append-output"),
    },
    maxBacklog: args.parsed("max-backlog", size) ?? 1 << 30,
    endpoint,
    listen,
    proxy,
    tls,
    websocket,
    service,
    connectTimeout: wait || (personality === "ncat" ? 10_000 : 30_000),
    waitGiven: Boolean(wait),
    idleTimeout: args.parsed("idle-timeout", positiveTime),
    reconnectDelay: args.has("reconnect")
      ? Math.min(args.parsed("reconnect-delay", positiveTime) ?? 1000, MAX_TIME_MS / 60)
      : undefined,
    encoding,
    namedEncoding: codec.legacy && args.text("encoding"),
    lineEnding: websocket ? "\n" : lineEndingOf(args, protocol?.crlf === true || virtualTerminal),
    eol,
    maxLineLength:
      args.parsed("max-line-length", (text) => Math.min(lineLength(text), MAX_LINE_BYTES)) ??
      (websocket ? Infinity : Math.max(65535, scripting?.longestStep(scripts) ?? 0)),
    telnet: args.has("telnet"),
    virtualTerminal,
    protocol: protocolName,
    script: scripts[0],
    checks,
    retryFor: args.parsed("retry-for", positiveTime),
    mockCommand: args.trailing,
    startupLines: startup === undefined ? [] : readUserLines("startup script", startup, codec),
    scriptWait: args.parsed("startup-wait-ms", integer(0, MAX_TIME_MS)) ?? 500,
    ping:
      ping === undefined && !args.has("ping-interval")
        ? undefined
        : { text: ping, interval: args.parsed("ping-interval", positiveTime) ?? 60_000 },
    replies: args.allParsed("reply", replyRule),
    promptRules: args.allParsed("on-prompt", promptRule),
    secrets: secretsOf(args, codec, { proxy, websocket, account }, scripts),
    sendOnly: args.has("send-only"),
    recvOnly: args.has("recv-only"),
    atEndOfInput: childMayRead
      ? "nothing"
      : closesWithStdin
        ? "close"
        : keepsTalking
          ? "nothing"
          : endOfInputOn(args, service, raw, tls),
    quietBeforeClose,
    // Nothing resets a datagram socket.
    lingers: !endpoint.datagrams && wait !== 0,
    outlastsPeer: args.has("keep-open") && !listen,
    lineDelay: args.parsed("delay", positiveTime),
    quitAfter: endsWithStdin && !quietBeforeClose ? 0 : quitAfter,
  });
}

function endOfInputOn(
  args: Arguments,
  service: ServiceSettings,
  raw: boolean,
  tls: TlsSettings,
): Settings["atEndOfInput"] {
  // A broker's clients go on talking to one another.
  if (service.kind === "broker") return "nothing";
  // A WebSocket cannot half-close. A listener stays for its client, and -q says how long a client does.
  if (args.websocket && (isListening(args) || args.has("quit-after"))) return "nothing";
  // SCTP has no half-close: a raw stream ends there, as in Ncat, and a conversation waits for its replies.
  if (args.has("sctp")) return raw && service.kind === "conversation" ? "close" : "nothing";
  // Of the datagram transports only DTLS can say that it has ended, and a client waits for its replies.
  return !args.has("udp") || (tls.start === "at-once" && isListening(args)) ? "half-close" : "nothing";
}

function lineEndingOf(args: Arguments, crlfByDefault: boolean): string {
  if (args.has("crlf")) return "\r\n";
  if (args.text("eol") === "cr") return "\r";
  return crlfByDefault ? "\r\n" : "\n";
}

async function serviceOf(args: Arguments): Promise<ServiceSettings> {
  const argv = args.parsed("exec", words);
  const shellCommand = args.text("sh-exec");
  const luaScript = args.text("lua-exec");
  if (argv) return { kind: "exec", argv };
  if (shellCommand !== undefined)
    return {
      kind: "exec",
      argv: [...(process.platform === "win32" ? ["cmd.exe", "/c"] : ["/bin/sh", "-c"]), shellCommand],
    };
  if (luaScript !== undefined)
    return { kind: "exec", argv: await (await import("../lua/script.ts")).luaCommand(luaScript) };
  if (args.has("zero")) return { kind: "probe" };
  if (args.has("broker") || args.has("chat")) return { kind: "broker", chat: args.has("chat") };
  if (!isListening(args) || !args.has("proxy-type")) return { kind: "conversation" };
  if (args.text("proxy-type") !== "http")
    throw localFailure(`--listen cannot be used with --proxy-type ${args.text("proxy-type")}: confab serves only http`);
  return { kind: "http-proxy", credentials: proxyCredentials(args) };
}

/** Two writers of one file, or a writer of the script, would spoil it. */
function checkDistinctFiles(args: Arguments): void {
  const seen = new Map<string, string>();
  for (const name of ["startup-script", ...SCRIPTED, "transcript", "history", "output", "hex-dump", "junit"] as const) {
    const spelling = args.spelling(name);
    for (const path of args.command ? args.all(name) : args.all(name).slice(-1)) {
      const file = Bun.pathToFileURL(path).href;
      if ((seen.get(file) ?? spelling) !== spelling && !path.startsWith("/dev/"))
        throw localFailure(`${seen.get(file)} and ${spelling} name the same file, ${path}`);
      seen.set(file, spelling);
    }
  }
}

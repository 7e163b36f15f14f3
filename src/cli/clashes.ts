// Refuses options that cannot work together, and warns of those that work but may not do what the user expects.

import type { Settings } from "../actor/settings.ts";
import { isListener, scriptOf } from "../actor/settings.ts";
import { localFailure } from "../base/failure.ts";
import { protocolNamed } from "../wire/protocols/index.ts";
import { type Arguments, protocolOf, sessionSupportOf } from "./arguments.ts";
import { BROKERING, EXECUTING, LISTENING, SCRIPTED, SEARCHING, SHOWING, TLS_DETAILS, VIEWING } from "./option-sets.ts";
import { commandName, type OptionName } from "./options.ts";

type Names = OptionName[];

/** With one of these, confab sends lines of its own, beside those of the user. */
const SPEAKING: Names = [...SCRIPTED, "startup-script", "ping", "every", "reply", "on-prompt", "starttls"];
/** These make sense only if the traffic is read as lines, and not as raw bytes. */
const LINES_ONLY: Names = [...SPEAKING, ...SHOWING, "protocol", "history", "eol", "fail", "bell"];
/** The transports that have no IP addresses. */
const NOT_IP: Names = ["unixsock", "vsock"];

/** No option on the left goes with any other on the right. The first row that is broken is the one reported. */
const CLASHES: [Names, Names][] = [
  [
    ["ipv4", "ipv6", ...NOT_IP],
    ["ipv4", "ipv6", ...NOT_IP],
  ],
  [["sctp"], ["udp", ...NOT_IP]],
  [["proxy"], [...LISTENING, "udp", "sctp", ...NOT_IP]],
  [["route"], [...LISTENING, "ipv6", ...NOT_IP]],
  [["unixsock"], ["source-port"]],
  [NOT_IP, ["allow", "allowfile", "deny", "denyfile"]],
  [LISTENING, ["reconnect", "starttls", "zero"]],
  [
    [...EXECUTING, "zero"],
    [...EXECUTING, ...BROKERING, "zero", "startup-script", "ping", "ping-interval", "every", "reply"],
  ],
  [BROKERING, ["startup-script", "ping", "ping-interval", "every", "reply"]],
  [["history"], ["no-history"]],
  [SCRIPTED, [...SCRIPTED, ...EXECUTING, ...BROKERING, "zero", "startup-script", "send-only"]],
  [["script", "check"], LISTENING],
  [
    ["check", "mock"],
    ["reconnect", "ping", "every", "reply", "quit-after", "history"],
  ],
  [["on-prompt"], [...EXECUTING, ...BROKERING, "zero", "mock", "send-only"]],
  [["zero"], ["reconnect"]],
  [["fail"], [...LISTENING, ...EXECUTING, "zero", "check", "send-only", "recv-only", "udp"]],
  [["half-close"], ["no-shutdown"]],
  [["recv-only"], ["send-only", ...SPEAKING]],
  [["send-only"], ["ping", "every", "reply", "starttls"]],
  [["starttls"], ["tls", "udp"]],
  [["insecure"], ["ssl-verify"]],
  [["as-script"], [...SHOWING, ...SEARCHING, "tail", "follow", "json"]],
  [["count"], ["tail", "follow", "json"]],
  [["bare"], ["sent", "status"]],
  [["json"], ["show-times", "show-dates", "pretty", "bare"]],
  [["gaps"], [...SHOWING, ...SEARCHING.filter((name) => name !== "channel"), "tail", "follow", "as-script"]],
  [["raw"], LINES_ONLY],
  [["demo"], [...LISTENING, ...NOT_IP, "udp", "sctp", "proxy", "starttls", "route"]],
];

/** Each option on the left needs one of those on the right. The message names the first of them. */
const NEEDS: [Names, Names][] = [
  [["max-conns", "allow", "allowfile", "deny", "denyfile"], LISTENING],
  [["proxy-type"], ["proxy", "listen"]],
  [["proxy-auth"], ["proxy", "proxy-type"]],
  [["proxy-dns"], ["proxy"]],
  [["mock"], ["listen"]],
  [["set"], SCRIPTED],
  [["retry-for"], ["check", "zero"]],
  [["key"], ["cert"]],
  [["route-pointer"], ["route"]],
  [["reconnect-delay"], ["reconnect"]],
  [VIEWING, ["view"]],
  [["connection"], ["as-script"]],
];

/** The only options that go with --view. */
const WITH_VIEW: Names = [...SHOWING, ...VIEWING, ...SEARCHING, "view", "gaps", "connection", "protocol"];
/** A listener that serves as a proxy only relays streams, so it has no use for these. */
const NOT_WITH_PROXY_SERVER: Names = [
  ...EXECUTING,
  ...BROKERING,
  ...SPEAKING,
  "udp",
  "send-only",
  "recv-only",
  "telnet",
];

/** Throws if two options cannot work together, or if one lacks another that it needs. The message names both. */
export function checkClashes(args: Arguments): void {
  for (const [left, right] of CLASHES) {
    for (const name of left.filter((each) => args.has(each))) {
      const others = right.filter((other) => other !== name);
      refuseWith(args, args.spelling(name), others);
    }
  }
  checkNeeds(args);
  checkModes(args);

  const starttls = args.text("starttls");
  const protocol = args.text("protocol");
  if (starttls && protocol && starttls !== protocol)
    throw localFailure(`--starttls ${starttls} cannot be used with --protocol ${protocol}`);
  if (args.has("unixsock") && args.has("source") && !args.has("udp"))
    throw localFailure("--source with --unixsock needs --udp");
}

function checkNeeds(args: Arguments): void {
  for (const [left, right] of NEEDS) {
    const name = firstGiven(args, left);
    if (!name || firstGiven(args, right)) continue;
    const alternative = name === "retry-for" ? " or -z" : "";
    throw localFailure(`${args.spelling(name)} needs --${right[0]}${alternative}`);
  }
  // A WebSocket and a session have pings of their own.
  const hasOwnPing = args.websocket !== undefined || sessionSupportOf(args) !== undefined;
  if (args.has("ping-interval") && !args.has("ping") && !hasOwnPing) throw localFailure("--ping-interval needs --ping");
  const isIrc = args.has("pretty") || protocolOf(args) === "irc";
  if (args.has("bell") && !args.has("highlight") && !isIrc) throw localFailure("--bell needs --highlight, or IRC");
  const loginDetail = firstGiven(args, ["auth", "nick"]);
  if (loginDetail && !args.account?.user)
    throw localFailure(`${args.spelling(loginDetail)} needs a URL with a user, such as ircs://NAME@HOST`);
}

/** The rules that the tables cannot hold, because more than one option decides whether they apply. */
function checkModes(args: Arguments): void {
  const isNcat = args.personality === "ncat";
  if (args.has("view")) {
    const others = args.names().filter((name) => !WITH_VIEW.includes(name));
    refuseWith(args, "--view", others);
  } else if (isNcat) {
    refuseWith(args, `the raw mode of ${commandName("ncat")}`, LINES_ONLY);
  }

  // A raw stream's dump is written before its lines are whole, so a pattern could not be masked in it.
  if (args.has("redact") && (args.has("raw") || isNcat))
    refuseWith(args, "--redact on a raw stream", ["output", "hex-dump"]);
  if (args.has("proxy-type") && args.has("listen")) refuseWith(args, "--listen --proxy-type", NOT_WITH_PROXY_SERVER);
}

/** Throws if any of `others` was given. `subject` is what the message says that it clashes with. */
function refuseWith(args: Arguments, subject: string, others: Names): void {
  const other = firstGiven(args, others);
  if (other) throw localFailure(`${subject} cannot be used with ${args.spelling(other)}`);
}

function firstGiven(args: Arguments, names: Names): OptionName | undefined {
  return names.find((name) => args.has(name));
}

/** Warnings about what is accepted, but may not do what the user thinks. */
export function warningsFor(args: Arguments, settings: Settings): string[] {
  const { hexDump, transcript } = settings.recording;
  const warnings = [hexDumpWarning(args, hexDump), tlsWarning(args, settings), transcriptNameWarning(transcript)];
  return [...args.warnings, ...warnings.filter((warning) => warning !== undefined)];
}

/** In OpenBSD's nc, -x names a proxy. Here the same words would connect directly, and write a file named HOST:PORT. */
function hexDumpWarning(args: Arguments, path = ""): string | undefined {
  const looksLikeProxy = args.spelling("hex-dump") === "-x" && /^[^/]+:\d+$/.test(path);
  if (!looksLikeProxy) return undefined;
  return "-x names a file for a hex dump, so no proxy is used; for OpenBSD nc's -x, give --proxy";
}

function tlsWarning(args: Arguments, { target: { tls }, role, service, traffic }: Settings): string | undefined {
  const scripts = role.kind === "check" ? role.scripts : [scriptOf(service)];
  const scriptStartsTls = scripts.some((script) => script?.steps.some(({ kind }) => kind === "starttls"));
  if (tls.start === "on-request" && !scriptStartsTls) {
    // Such an option is not refused, because the user may yet type starttls at the command prompt.
    const detail = firstGiven(args, TLS_DETAILS);
    const starttls = isListener(role) ? undefined : protocolNamed(traffic.protocol)?.starttls;
    // Whether such a server demands TLS is known only from its greeting.
    if (!detail || starttls?.demandedBy) return undefined;
    return `${args.spelling(detail)} without --tls: the connection is plaintext${starttls ? " until STARTTLS" : ""}`;
  }

  const verifying = firstGiven(args, ["cacert", "ssl-verify"]);
  if (!verifying || !isListener(role) || tls.verify) return undefined;
  return `${args.spelling(verifying)} does not make this listener check its clients; give --cacert, and not --insecure`;
}

/** A name such as log-%M.jsonl has a field that strftime knows and confab does not. */
function transcriptNameWarning(path = ""): string | undefined {
  // The name is taken in pairs, so that the letter after a %% is not read as a field.
  const field = path.match(/%./g)?.find((pair) => /%[A-Za-z_]/.test(pair) && !/%[YmdH]/.test(pair));
  if (!field) return undefined;
  return `${field} stays as it is in the transcript's name: the fields are %Y, %m, %d and %H, and %% is a percent sign`;
}

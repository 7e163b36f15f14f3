import type { Settings } from "../actor/settings.ts";
import { isListener, scriptOf } from "../actor/settings.ts";
import { localFailure } from "../base/failure.ts";
import type { Arguments } from "./arguments.ts";
import { BROKERING, EXECUTING, LISTENING, SCRIPTED, SEARCHING, SHOWING, TLS_DETAILS, VIEWING } from "./option-sets.ts";
import { commandName, type OptionName } from "./options.ts";

type Names = OptionName[];

const SPEAKING: Names = [...SCRIPTED, "startup-script", "ping", "every", "reply", "on-prompt", "starttls"];
const LINES_ONLY: Names = [...SPEAKING, ...SHOWING, "protocol", "history", "eol"];
const NOT_IP: Names = ["unixsock", "vsock"];

/** No option on the left goes with any other on the right. */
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
  [["half-close"], ["no-shutdown"]],
  [["recv-only"], ["send-only", ...SPEAKING]],
  [["send-only"], ["ping", "every", "reply", "starttls"]],
  [["starttls"], ["tls", "udp"]],
  [["insecure"], ["ssl-verify"]],
  [["as-script"], [...SHOWING, ...SEARCHING, "tail", "follow", "json"]],
  [["count"], ["tail", "follow", "json"]],
  [["bare"], ["sent", "status"]],
  [["json"], ["show-times", "bare"]],
  [["raw"], LINES_ONLY],
  [["demo"], [...LISTENING, ...NOT_IP, "udp", "sctp", "proxy", "starttls", "route"]],
];

/** Each option on the left needs one on the right. */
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

const WITH_VIEW: Names = [...SHOWING, ...VIEWING, ...SEARCHING, "view", "connection", "protocol"];
const NOT_WITH_PROXY_SERVER: Names = [
  ...EXECUTING,
  ...BROKERING,
  ...SPEAKING,
  "udp",
  "send-only",
  "recv-only",
  "telnet",
];

/** Refuses options that cannot work together, naming both. */
export function checkClashes(args: Arguments): void {
  const given = (names: Names): Names => names.filter((name) => args.has(name));
  const refuse = (first: string, second: OptionName | undefined): void => {
    if (second) throw localFailure(`${first} cannot be used with ${args.spelling(second)}`);
  };
  for (const [left, right] of CLASHES) {
    for (const name of given(left))
      refuse(
        args.spelling(name),
        given(right).find((other) => other !== name),
      );
  }
  for (const [left, right] of NEEDS) {
    const [name] = given(left);
    if (name && given(right).length === 0)
      throw localFailure(`${args.spelling(name)} needs --${right[0]}${name === "retry-for" ? " or -z" : ""}`);
  }
  if (args.has("ping-interval") && !args.has("ping") && !args.websocket)
    throw localFailure("--ping-interval needs --ping");
  if (args.has("view"))
    refuse(
      "--view",
      args.names().find((name) => !WITH_VIEW.includes(name)),
    );
  if (args.personality === "ncat" && !args.has("view"))
    refuse(`the raw mode of ${commandName("ncat")}`, given(LINES_ONLY)[0]);
  // A raw stream's dump is written before its lines are whole, so it could not be masked.
  if (args.has("redact") && (args.has("raw") || args.personality === "ncat"))
    refuse("--redact on a raw stream", given(["output", "hex-dump"])[0]);
  if (args.has("proxy-type") && args.has("listen")) refuse("--listen --proxy-type", given(NOT_WITH_PROXY_SERVER)[0]);
  if (args.has("starttls") && args.has("protocol") && args.text("starttls") !== args.text("protocol")) {
    throw localFailure(`--starttls ${args.text("starttls")} cannot be used with --protocol ${args.text("protocol")}`);
  }
  if (args.has("unixsock") && args.has("source") && !args.has("udp"))
    throw localFailure("--source with --unixsock needs --udp");
}

/** What is accepted, but may not do what the user thinks. */
export function warningsFor(args: Arguments, { target: { tls }, role, service, recording }: Settings): string[] {
  const upgrades = (role.kind === "check" ? role.scripts : [scriptOf(service)]).some((each) =>
    each?.steps.some(({ kind }) => kind === "starttls"),
  );
  const plaintext = tls.start === "on-request" && !upgrades;
  // These are accepted, as the command prompt's starttls uses them.
  const detail = plaintext && TLS_DETAILS.find((name) => args.has(name));
  const unchecked =
    isListener(role) && !plaintext && !tls.verify && (["cacert", "ssl-verify"] as const).find((name) => args.has(name));
  const field = recording.transcript?.match(/%./g)?.find((each) => /%[^\dYmdH%\W]/.test(each));
  const proxyLike = args.spelling("hex-dump") === "-x" && /^[^/]+:\d+$/.test(recording.hexDump ?? "");
  return [
    ...args.warnings,
    proxyLike && "-x names a file for a hex dump, so no proxy is used; for OpenBSD nc's -x, give --proxy",
    detail && `${args.spelling(detail)} without --tls: the connection is plaintext`,
    unchecked &&
      `${args.spelling(unchecked)} does not make this listener check its clients; give --cacert, and not --insecure`,
    field &&
      `${field} stays as it is in the transcript's name: the fields are %Y, %m, %d and %H, and %% is a percent sign`,
  ].filter((warning) => typeof warning === "string");
}

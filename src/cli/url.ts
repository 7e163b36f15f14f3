// Lets a URL stand in the place of HOST PORT, by turning it into the host, the port and the options that it means.
// A URL may hold a password, so no message here repeats one.

import { isUtf8 } from "node:buffer";
import { localFailure } from "../base/failure.ts";
import { PERCENT_ESCAPES, parseTarget, percentDecode, type Target } from "../base/target.ts";
import { bytesAsText } from "../text/encoding.ts";
import type { Account, Login } from "../wire/protocols/dialogues.ts";
import { PROTOCOL_NAMES, PROTOCOLS, type ProtocolName, protocolNamed } from "../wire/protocols/index.ts";
import type { Arguments } from "./arguments.ts";
import { isListening } from "./endpoint.ts";
import { EXECUTING } from "./option-sets.ts";
import type { OptionName } from "./options.ts";

/** What a URL's scheme stands for. */
interface UrlScheme {
  name: string;
  /** The port of a URL that gives none. */
  port?: number;
  tls?: true;
  protocol?: ProtocolName;
  /** An option that the scheme turns on. */
  flag?: OptionName;
  websocket?: true;
}

/** Each protocol has two schemes, such as irc and ircs, of which the second uses TLS. */
const SCHEMES: UrlScheme[] = [
  ...PROTOCOL_NAMES.flatMap((protocol): UrlScheme[] => [
    { name: protocol, protocol, port: PROTOCOLS[protocol].port },
    { name: `${protocol}s`, protocol, port: PROTOCOLS[protocol].tlsPort, tls: true },
  ]),
  // Mail from a person's own program goes to these two ports (RFC 6409 and RFC 8314).
  { name: "submission", protocol: "smtp", port: 587 },
  { name: "submissions", protocol: "smtp", port: 465, tls: true },
  { name: "telnet", port: 23, flag: "telnet" },
  { name: "tcp" },
  { name: "tls", tls: true },
  { name: "udp", flag: "udp" },
  { name: "ws", port: 80, websocket: true },
  { name: "wss", port: 443, tls: true, websocket: true },
];

const TLS_FLAGS: OptionName[] = ["tls", "ssl", "ssl-verify"];
/** With one of these, confab holds no two-way conversation of its own, and so cannot log in. */
const NOT_WITH_LOGIN: OptionName[] = [...EXECUTING, "zero", "send-only", "recv-only"];
const ONLY_WITH_WEBSOCKET: OptionName[] = ["header", "origin", "subprotocol", "text"];
const NOT_WITH_WEBSOCKET: OptionName[] = ["starttls", "telnet", "eol", "crlf", "encoding"];

/** Most NATS servers greet in plain text even if they demand TLS, so to ask for TLS from the start is seldom right. */
const PLAIN_NATS = "nats://, which starts TLS by itself if the server demands it";

/** If the target is a URL, changes `args` to hold the host, the port and the options that the URL stands for. */
export function expandUrl(args: Arguments): void {
  const [text = "", extra] = args.positionals;
  // The arguments of the viewer are files, whatever they look like.
  const scheme = args.has("view") ? undefined : schemeOf(text);
  const stray = ONLY_WITH_WEBSOCKET.find((flag) => args.has(flag));
  if (stray && !scheme?.websocket) throw localFailure(`${args.spelling(stray)} needs a ws:// or wss:// URL`);
  if (!scheme) return;

  const href = normalizedUrl(text, scheme);
  const url = parseTarget(href);
  // Tidying escapes the signs of ;AUTH=, so a login's user is taken as it was written.
  if (url.userInfo && !scheme.websocket) url.userInfo = parseTarget(text).userInfo;
  if (extra !== undefined) throw localFailure("a URL takes no further argument; put the port in the URL");

  const login = loginFor(args, scheme);
  const unused = unusedPart(args, url, scheme, login);
  if (unused) {
    // NATS's own clients write a server with TLS as tls://TOKEN@HOST.
    const advice = scheme.name === "tls" && url.userInfo ? `; for NATS, write ${PLAIN_NATS}` : "";
    throw localFailure(`this ${scheme.name}:// URL cannot be used, as confab would ignore its ${unused}${advice}`);
  }
  const contrary = contraryFlags(args, scheme).find((flag) => args.has(flag));
  if (contrary) {
    const advice = scheme.name === "nats" && TLS_FLAGS.includes(contrary) ? `; use just ${PLAIN_NATS}` : "";
    throw localFailure(`${args.spelling(contrary)} cannot be used with ${scheme.name}://${advice}`);
  }

  args.scheme = scheme.name;
  args.urlProtocol = scheme.protocol;
  if (scheme.tls) args.plainAlternative = plainAlternativeTo(scheme);
  args.account = login && accountIn(withoutMechanism(args, url, login), scheme, login);
  if (login?.namesClient) args.clientName = clientNameIn(url, scheme);
  if (scheme.websocket) args.websocket = href;
  implyOptions(args, scheme, login);
  args.positionals.splice(0, 1, ...hostAndPortOf(args, url, scheme));
}

/** What to try in the place of a scheme with TLS, if the port turns out to begin in plain text. */
function plainAlternativeTo({ name, protocol }: UrlScheme): string {
  if (protocol === "nats") return PLAIN_NATS;
  if (name === "tls") return "tcp://, with or without --starttls";
  const plain = `${name.slice(0, -1)}://`;
  return protocolNamed(protocol)?.starttls ? `${plain} with --starttls ${protocol}` : plain;
}

/** Returns undefined if the text is not a URL. */
function schemeOf(text: string): UrlScheme | undefined {
  const name = parseTarget(text).scheme?.toLowerCase();
  if (name === undefined) return undefined;
  const scheme = SCHEMES.find((each) => each.name === name);
  if (scheme) return scheme;
  throw localFailure(`unknown URL scheme ${name}://; the schemes are ${SCHEMES.map((each) => each.name).join(", ")}`);
}

/** Checks a URL, and tidies it as a browser would: odd characters are escaped, and "/a/../b" becomes "/b". */
function normalizedUrl(text: string, scheme: UrlScheme): string {
  // URL.parse would drop a tab or a line ending without a word.
  const url = /[\0-\x1f]/.test(text) ? null : URL.parse(text);
  if (!url?.hostname)
    throw localFailure(`the URL is not valid; expected ${scheme.name}://HOST[:PORT], with %XX for odd characters`);

  // A "?" or "#" with nothing after it reads as empty, but stays in the URL until an empty value is assigned.
  if (url.search === "") url.search = "";
  if (url.hash === "") url.hash = "";
  return url.href;
}

/** Whether the traffic is read as lines, and not passed on as raw bytes. */
function usesLines(args: Arguments): boolean {
  return !args.has("raw") && args.personality !== "ncat";
}

/** How the scheme's protocol logs in, if it can and the options allow it. */
function loginFor(args: Arguments, scheme: UrlScheme): Login | undefined {
  const canLogIn = usesLines(args) && !isListening(args) && !NOT_WITH_LOGIN.some((flag) => args.has(flag));
  return canLogIn ? protocolNamed(scheme.protocol)?.login : undefined;
}

/** Names the first part of the URL that would have no effect. To refuse such a URL is better than to mislead. */
function unusedPart(args: Arguments, url: Target, scheme: UrlScheme, login: Login | undefined): string | undefined {
  const sendsRequest = scheme.websocket && !isListening(args);
  if (url.userInfo && !sendsRequest && !login) {
    const obstacle = (["raw", "listen", ...NOT_WITH_LOGIN] as const).find((flag) => args.has(flag));
    return obstacle ? `user name and password under ${args.spelling(obstacle)}` : "user name and password";
  }
  // Without a login or --starttls, confab sends no EHLO of its own.
  const namesClient = login?.namesClient && (url.userInfo !== undefined || args.has("starttls"));
  if (url.path.length > 1 && !scheme.websocket && !login?.resource && !namesClient) return "path";
  if (url.query && !sendsRequest) return "query";
  if (url.fragment && !login?.resource) return "fragment";
  return undefined;
}

/** The options that would contradict the scheme. */
function contraryFlags(args: Arguments, { tls, protocol, flag, websocket }: UrlScheme): OptionName[] {
  const flags: OptionName[] = ["unixsock", "vsock", "sctp"];
  // udp:// may have --tls, since that makes DTLS, which has no scheme of its own.
  if (flag !== "udp") flags.push("udp", ...(tls ? (["starttls"] as const) : TLS_FLAGS));
  if (protocol) flags.push(...(["protocol", "starttls"] as const).filter((each) => args.text(each) !== protocol));
  if (websocket) flags.push(...NOT_WITH_WEBSOCKET);
  // On a listener, --proxy-type asks confab to be a proxy.
  if (websocket && isListening(args)) flags.push("proxy-type");
  return flags;
}

function implyOptions(args: Arguments, scheme: UrlScheme, login: Login | undefined): void {
  const spelling = `${scheme.name}://`;
  if (scheme.tls && !TLS_FLAGS.some((flag) => args.has(flag))) args.imply("tls", [""], spelling);
  if (scheme.flag) args.imply(scheme.flag, [""], spelling);

  const needsStarttls = args.account && login?.needsTls && !scheme.tls && !args.has("plaintext-login");
  if (needsStarttls) args.imply("starttls", [scheme.protocol ?? ""], `a login with ${spelling}`);

  // Raw bytes have no use for a protocol's replies and line ending.
  if (scheme.protocol && usesLines(args)) args.imply("protocol", [scheme.protocol], spelling);
}

/** The arguments that take the URL's place: the host, and the port if one is known. */
function hostAndPortOf(args: Arguments, url: Target, scheme: UrlScheme): string[] {
  // URL.parse decodes a host, and spells an international one in ASCII, only under the schemes of the web.
  const host = URL.parse(`http://${url.host}`)?.hostname ?? url.host;
  const hasPortOption = isListening(args) && args.has("source-port");
  const port = url.port ?? (hasPortOption ? undefined : scheme.port);
  return port === undefined ? [host] : [host, `${port}`];
}

/** A mail URL can name a mechanism after its user, as in joe;AUTH=XOAUTH2 (RFC 5092). That means what --auth does. */
function withoutMechanism(args: Arguments, url: Target, login: Login): Target {
  const [, user = "", name] = /^(.*);AUTH=([^;]*)$/i.exec(url.userInfo?.user ?? "") ?? [];
  if (name === undefined || !url.userInfo || !login.mechanisms?.includes("xoauth2")) return url;

  const mechanism = decodedText(name).toLowerCase();
  if (args.has("auth") && mechanism !== "*" && args.text("auth") !== mechanism)
    throw localFailure(`--auth ${args.text("auth")} cannot be used with another ;AUTH= in the URL`);
  // A star leaves the choice to the client.
  if (mechanism !== "*") args.imply("auth", [mechanism], ";AUTH=");
  return { ...url, userInfo: { ...url.userInfo, user } };
}

/** As in curl, the path of a mail URL is the name by which to introduce ourselves. */
function clientNameIn(url: Target, scheme: UrlScheme): string | undefined {
  const name = decodedText(url.path.slice(1));
  if (/^(?:[\w.-]+|\[[\w.:]+\])?$/.test(name)) return name || undefined;
  throw localFailure(
    `after its host, this ${scheme.name}:// URL takes only this machine's name, as in /client.example.org`,
  );
}

/** Who the URL logs in, and to which resource, such as a database or IRC channels. */
function accountIn(url: Target, scheme: UrlScheme, login: Login): Account | undefined {
  const user = decodedText(url.userInfo?.user ?? "");
  const password = decodedText(url.userInfo?.password ?? "");
  // An IRC channel begins with "#", so the fragment is a part of the resource.
  const resource = decodedText(url.path + url.fragment);
  const hasResource = resource.length > 1 && !login.namesClient;
  if (!user && !password && !hasResource) return undefined;

  if (/[\r\n\0]/.test(user + password)) throw localFailure("a user name or a password cannot hold a CR, LF or NUL");
  if (hasResource && !login.resource?.pattern.test(resource))
    throw localFailure(`after its host, this ${scheme.name}:// URL takes only ${login.resource?.example}`);
  if (!user && (login.needsTls || login.resource?.needsUser))
    throw localFailure(`this URL needs a user name, as in ${scheme.name}://NAME@HOST`);
  return { user, password: password || undefined, resource: hasResource ? resource : "" };
}

/**
 * A login is sent as text, in the connection's encoding. Escapes that spell UTF-8 become that text, and any others
 * are kept as bytes, which are sent as they are.
 */
function decodedText(text: string): string {
  return text.replace(PERCENT_ESCAPES, (escapes) => {
    const bytes = percentDecode(escapes);
    return isUtf8(bytes) ? bytes.toString() : bytesAsText(bytes);
  });
}

// A URL in the place of HOST PORT. No message here repeats it, as it may hold a password.
import { isUtf8 } from "node:buffer";
import { localFailure } from "../base/failure.ts";
import { bytesAsText } from "../text/encoding.ts";
import { isSecretName, secretsInUrl } from "../wire/protocols/http.ts";
import type { ProtocolName } from "../wire/protocols/index.ts";
import { PROTOCOLS, protocolNamed } from "../wire/protocols/index.ts";
import type { Account, Login } from "../wire/protocols/protocol.ts";
import { passwordsIn } from "../wire/secrets/spans.ts";
import type { Arguments } from "./arguments.ts";
import { isListening } from "./endpoint.ts";
import type { OptionName } from "./options.ts";

interface Scheme {
  port?: number;
  tls?: true;
  protocol?: string;
  flag?: OptionName;
  websocket?: true;
}

const SCHEMES = new Map<string, Scheme>([
  ...Object.entries(PROTOCOLS).flatMap(([protocol, { port, tlsPort }]): [string, Scheme][] => [
    [protocol, { protocol, port }],
    [`${protocol}s`, { protocol, port: tlsPort, tls: true }],
  ]),
  ["telnet", { port: 23, flag: "telnet" }],
  ["tcp", {}],
  ["tls", { tls: true }],
  ["udp", { flag: "udp" }],
  ["ws", { port: 80, websocket: true }],
  ["wss", { port: 443, tls: true, websocket: true }],
]);

const TLS_FLAGS: OptionName[] = ["tls", "ssl", "ssl-verify"];
const NOT_WITH_LOGIN: OptionName[] = ["exec", "sh-exec", "lua-exec", "zero", "send-only", "recv-only"];
const WEBSOCKET_FLAGS: OptionName[] = ["header", "origin", "subprotocol", "text"];
const NOT_WITH_WEBSOCKET: OptionName[] = ["starttls", "telnet", "eol", "crlf", "encoding", "proxy-type"];

/** Turns a URL into the host, the port and the flags that it stands for. A WebSocket's is kept as `args.websocket`. */
export function expandUrl(args: Arguments): void {
  const [text = "", extra] = args.positionals;
  const name = args.has("view") ? undefined : /^([a-z][a-z\d+.-]*):\/\//i.exec(text)?.[1]?.toLowerCase();
  const scheme = name === undefined ? {} : SCHEMES.get(name);
  if (!scheme) throw localFailure(`unknown URL scheme ${name}://; the schemes are ${[...SCHEMES.keys()].join(", ")}`);
  const stray = !scheme.websocket && WEBSOCKET_FLAGS.find((flag) => args.has(flag));
  if (stray) throw localFailure(`${args.spelling(stray)} needs a ws:// or wss:// URL`);
  if (name === undefined) return;

  const url = /[\0-\x1f]/.test(text) ? null : URL.parse(text);
  if (!url?.hostname)
    throw localFailure(`the URL is not valid; expected ${name}://HOST[:PORT], with %XX for odd characters`);
  if (extra !== undefined) throw localFailure("a URL takes no further argument; put the port in the URL");
  const takesRequest = scheme.websocket && !isListening(args);
  const asLines = !args.has("raw") && args.personality !== "ncat";
  const converses = asLines && !isListening(args) && !NOT_WITH_LOGIN.some((flag) => args.has(flag));
  const login = converses ? protocolNamed(scheme.protocol as ProtocolName | undefined)?.login : undefined;
  const obstacle = (["raw", "listen", ...NOT_WITH_LOGIN] as const).find((flag) => args.has(flag));
  const ignored = [
    !takesRequest &&
      !login &&
      (url.username || url.password) &&
      `user name and password${obstacle ? ` under ${args.spelling(obstacle)}` : ""}`,
    !scheme.websocket && !login?.resource && url.pathname.length > 1 && "path",
    !takesRequest && url.search && "query",
    !login?.resource && url.hash && "fragment",
  ].find(Boolean);
  if (ignored) throw localFailure(`this ${name}:// URL cannot be used, as confab would ignore its ${ignored}`);

  const contrary = contraryFlags(scheme, args).find((flag) => args.has(flag));
  if (contrary) throw localFailure(`${args.spelling(contrary)} cannot be used with ${name}://`);
  if (scheme.tls && !TLS_FLAGS.some((flag) => args.has(flag))) args.imply("tls", [""], `${name}://`);
  if (scheme.flag) args.imply(scheme.flag, [""], `${name}://`);
  args.scheme = name;
  args.urlProtocol = scheme.protocol as ProtocolName | undefined;
  // Raw bytes have no use for a protocol's replies and line ending.
  args.account = login && accountIn(url, login, name);
  if (args.account && login?.startsTls && !scheme.tls && !args.has("plaintext-login"))
    args.imply("starttls", [name], `a login with ${name}://`);
  if (scheme.protocol && asLines) args.imply("protocol", [scheme.protocol], `${name}://`);
  const port = url.port || (isListening(args) && args.has("source-port") ? undefined : scheme.port);
  args.positionals.splice(
    0,
    1,
    URL.parse(`http://${url.hostname}`)?.hostname ?? url.hostname,
    ...(port === undefined ? [] : [`${port}`]),
  );
  if (scheme.websocket) args.websocket = url;
}

function accountIn(url: URL, login: Login, scheme: string): Account | undefined {
  const [user = "", password, resource = ""] = [url.username, url.password, url.pathname + url.hash].map(unescaped);
  const hasResource = resource.length > 1;
  if (!user && !password && !hasResource) return undefined;
  if (/[\r\n\0]/.test(user + password)) throw localFailure("a user name or a password cannot hold a CR, LF or NUL");
  if (hasResource && !login.resource?.pattern.test(resource))
    throw localFailure(`after its host, this ${scheme}:// URL takes only ${login.resource?.example}`);
  if (!user && (login.startsTls || login.resource?.needsUser))
    throw localFailure(`this URL needs a user name, as in ${scheme}://NAME@HOST`);
  return { user, password: password || undefined, resource: hasResource ? resource : "" };
}

/** An escape stands for a byte, whether or not that is UTF-8. */
function unescaped(text: string): string {
  return text.replace(/(?:%[\da-f]{2})+/gi, (escapes) => {
    const bytes = Buffer.from(escapes.replaceAll("%", ""), "hex");
    return isUtf8(bytes) ? bytes.toString() : bytesAsText(bytes);
  });
}

function contraryFlags({ tls, protocol, flag, websocket }: Scheme, args: Arguments): OptionName[] {
  const flags: OptionName[] = ["unixsock", "vsock", "sctp"];
  // udp:// with --tls is DTLS, which has no scheme of its own.
  if (flag !== "udp") flags.push("udp", ...(tls ? (["starttls"] as const) : TLS_FLAGS));
  if (protocol) flags.push(...(["protocol", "starttls"] as const).filter((each) => args.text(each) !== protocol));
  if (websocket) flags.push(...NOT_WITH_WEBSOCKET.filter((each) => each !== "proxy-type" || isListening(args)));
  return flags;
}

/** What a message that quotes the command line must not show, though that line could not be read. */
export function secretsInArguments(argv: string[]): string[] {
  const inHeader = (text: string): string[] => {
    const [, name = "", value = ""] = /^(?:--header=)?([\w-]+):\s+(.*)/s.exec(text) ?? [];
    return isSecretName(name) ? passwordsIn(value) : [];
  };
  return argv.flatMap((text) => [...secretsInUrl(text).flatMap(({ passwords = [] }) => passwords), ...inHeader(text)]);
}

/** Takes the credentials of any URL on the command line out of a message that quotes it. */
export function withoutCredentials(message: string, argv: string[]): string {
  const credentials = argv.flatMap((argument) => /:\/\/(.+@)/s.exec(argument)?.[1] ?? []);
  return credentials.reduce((text, each) => text.replaceAll(each, ""), message);
}

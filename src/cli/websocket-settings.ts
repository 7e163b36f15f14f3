// Makes the settings of a WebSocket's opening handshake from a ws:// or wss:// URL and the options that go with one.
// No message here repeats a header's value, which may be a secret.

import { localFailure } from "../base/failure.ts";
import { parseTarget, percentDecode, type Target } from "../base/target.ts";
import type { Header } from "../wire/http-head.ts";
import type { WebSocketSettings } from "../wire/websocket/handshake.ts";
import type { Arguments } from "./arguments.ts";
import { isListening } from "./endpoint.ts";
import { HEADER_VARIABLE } from "./values.ts";

/** What HTTP calls a token. The name of a header or of a subprotocol must be one. */
const TOKEN = /^[!#-'*+.^_`|~\w-]+$/;
/** confab writes these headers itself, and the handshake depends on their values. */
const HANDSHAKE_HEADER = /^(?:Upgrade|Connection|Sec-WebSocket-(?:Key|Version|Extensions|Protocol))$/i;
/** The subprotocols that IRCv3 defines for IRC over a WebSocket. */
const IRC_SUBPROTOCOLS = ["text.ircv3.net", "binary.ircv3.net"];

/** `href` is the WebSocket's URL, which has been checked already. */
export function websocketOf(args: Arguments, href: string): WebSocketSettings {
  if (isListening(args) && args.has("header")) throw localFailure("--header cannot be used with --listen");

  const subprotocols = args.allParsed("subprotocol", tokenList).flat();
  if (subprotocols.length === 0 && args.text("protocol") === "irc") subprotocols.push(...IRC_SUBPROTOCOLS);

  if (args.has("text") && !args.has("raw") && args.personality !== "ncat")
    throw localFailure("--text needs --raw; without that, each line is a text message already");

  const url = parseTarget(href);
  const origins = args.all("origin").map((origin) => headerText("--origin", origin));
  return {
    resource: url.path + url.query,
    headers: requestHeaders(url, origins.at(-1), args.all("header").map(parseHeader)),
    subprotocols,
    origins,
    text: args.has("text"),
  };
}

/** The headers that the URL and --origin stand for, and then those of --header, which may replace only Host. */
function requestHeaders(url: Target, origin: string | undefined, given: Header[]): Header[] {
  const isGiven = (name: string): boolean => given.some(([other]) => other.toLowerCase() === name.toLowerCase());

  const implied: Header[] = [];
  if (url.userInfo) {
    const { user, password = "" } = url.userInfo;
    implied.push(["Authorization", `Basic ${percentDecode(`${user}:${password}`).toBase64()}`]);
  }
  if (origin !== undefined) implied.push(["Origin", origin]);
  for (const [name] of implied)
    if (isGiven(name)) throw localFailure(`--header gives ${name}, which the URL or --origin gives already`);

  const host: Header[] = isGiven("Host") ? [] : [["Host", url.hostAndPort]];
  return [...host, ...implied, ...given];
}

function tokenList(text: string): string[] {
  const names = text.split(",").map((name) => name.trim());
  if (!names.every((name) => TOKEN.test(name))) throw new Error("expected names separated by commas");
  return names;
}

/** Reads the 'Name: value' of a --header, and fills in each {{$NAME}} from the environment. */
function parseHeader(text: string): Header {
  const filled = text.replace(HEADER_VARIABLE, (_, variable: string) => {
    const value = process.env[variable];
    if (value === undefined) throw localFailure(`--header: the environment variable ${variable} is not set`);
    return value;
  });

  const [name = "", ...valueParts] = headerText("--header", filled).split(":");
  if (!TOKEN.test(name) || valueParts.length === 0) throw localFailure("--header takes 'Name: value'");
  if (HANDSHAKE_HEADER.test(name)) {
    const hint = name.toLowerCase() === "sec-websocket-protocol" ? "; use --subprotocol" : "";
    throw localFailure(`--header cannot set ${name}, which belongs to the handshake${hint}`);
  }
  // trim() would also take the byte A0, which can be the end of a UTF-8 character.
  return [name, valueParts.join(":").replace(/^[ \t]+|[ \t]+$/g, "")];
}

/** Checks the text of `flag` for use in a header. Headers are written as Latin-1, so it returns UTF-8 bytes as that. */
function headerText(flag: string, text: string): string {
  if (/[\0-\x08\n-\x1f\x7f]/.test(text))
    throw localFailure(`${flag} cannot hold a CR, an LF or another control character`);
  return Buffer.from(text).toString("latin1");
}

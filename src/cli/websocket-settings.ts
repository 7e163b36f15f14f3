// No message here repeats a header's value, which may be a secret.
import { localFailure } from "../base/failure.ts";
import type { Header } from "../wire/http-head.ts";
import type { WebSocketSettings } from "../wire/websocket/handshake.ts";
import type { Arguments } from "./arguments.ts";
import { isListening } from "./endpoint.ts";
import { HEADER_VARIABLE } from "./values.ts";

const TOKEN = /^[!#-'*+.^_`|~\w-]+$/;

export function websocketOf(args: Arguments, url: URL): WebSocketSettings {
  const listening = isListening(args);
  if (listening && args.has("header")) throw localFailure("--header cannot be used with --listen");
  const subprotocols = args.allParsed("subprotocol", tokenList).flat();
  if (subprotocols.length === 0 && args.text("protocol") === "irc")
    subprotocols.push("text.ircv3.net", "binary.ircv3.net");
  if (args.has("text") && !args.has("raw") && args.personality !== "ncat")
    throw localFailure("--text needs --raw; without that, each line is a text message already");
  const origins = args.all("origin").map((origin) => checkedValue("--origin", origin));
  const given = args.all("header").map(header);
  // An escape stands for a byte, whether or not that is UTF-8.
  const user = `${url.username}:${url.password}`.replace(/%([\da-f]{2})/gi, (_, hex) =>
    Buffer.from(hex, "hex").toString("latin1"),
  );
  const implied: Header[] = [["Host", url.host]];
  if (user !== ":") implied.push(["Authorization", `Basic ${Buffer.from(user, "latin1").toBase64()}`]);
  if (origins.length > 0) implied.push(["Origin", origins.at(-1) ?? ""]);
  const isGiven = ([name]: Header): boolean => given.some(([other]) => other.toLowerCase() === name.toLowerCase());
  const twice = implied.slice(1).find(isGiven);
  if (twice) throw localFailure(`--header gives ${twice[0]}, which the URL or --origin gives already`);
  return {
    resource: url.pathname + url.search,
    headers: [...implied.filter((each) => !isGiven(each)), ...given],
    subprotocols,
    origins,
    text: args.has("text"),
  };
}

function tokenList(text: string): string[] {
  const names = text.split(",").map((name) => name.trim());
  if (!names.every((name) => TOKEN.test(name))) throw new Error("expected names separated by commas");
  return names;
}

function header(text: string): Header {
  const filled = text.replace(HEADER_VARIABLE, (_, name: string) => {
    if (process.env[name] === undefined) throw localFailure(`--header: the environment variable ${name} is not set`);
    return process.env[name];
  });
  const [name = "", ...value] = checkedValue("--header", filled).split(":");
  if (!TOKEN.test(name) || value.length === 0) throw localFailure("--header takes 'Name: value'");
  if (/^(?:Upgrade|Connection|Sec-WebSocket-(?:Key|Version|Extensions|Protocol))$/i.test(name))
    throw localFailure(
      `--header cannot set ${name}, which belongs to the handshake${/l$/i.test(name) ? "; use --subprotocol" : ""}`,
    );
  return [name, value.join(":").replace(/^[ \t]+|[ \t]+$/g, "")];
}

/** A head is written as Latin-1, so this gives the text's UTF-8 bytes as that. */
function checkedValue(flag: string, text: string): string {
  if (/[\0-\x08\n-\x1f\x7f]/.test(text))
    throw localFailure(`${flag} cannot hold a CR, an LF or another control character`);
  return Buffer.from(text).toString("latin1");
}

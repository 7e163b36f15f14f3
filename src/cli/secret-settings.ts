// Finds the secrets that the command line and the environment hold, so that they can be masked wherever they turn up:
// in a server's echo, in the transcript, or in one of confab's own messages.

import { isUtf8 } from "node:buffer";
import type { LoginSettings, ScriptSettings, SecretSettings, TargetSettings } from "../actor/settings.ts";
import type { Codec } from "../text/encoding.ts";
import { regex } from "../text/regex/dialect.ts";
import { isSecretName, secretsInUrl } from "../wire/protocols/http-secrets.ts";
import { protocolOfPort } from "../wire/protocols/index.ts";
import { MIN_ECHO_LENGTH } from "../wire/secrets/known.ts";
import { passwordsIn } from "../wire/secrets/spans.ts";
import { type Arguments, protocolOf } from "./arguments.ts";
import { variablesInHeader } from "./values.ts";

/** The settings that can hold a password, or whose port says where one would be sent. */
type PasswordHolders = Pick<TargetSettings, "proxy" | "websocket" | "endpoint"> & Pick<LoginSettings, "account">;

/** What is to be masked in this run. `codec` is the encoding in which lines are sent. */
export function secretsOf(
  args: Arguments,
  codec: Codec,
  { proxy, websocket, account, endpoint }: PasswordHolders,
  scripts: ScriptSettings[],
): SecretSettings {
  const passwords = [
    ...passwordsInHeaders(args, websocket),
    ...passwordsInUrl(args.websocket ?? ""),
    account?.password ?? "",
    ...readingsOf(Buffer.from(proxy?.credentials?.password ?? "", "latin1")),
  ];
  // To mask a very short password everywhere would mask ordinary words too.
  const longPasswords = passwords.filter(({ length }) => length >= MIN_ECHO_LENGTH);
  const named = protocolOf(args) ?? args.urlProtocol;
  // A mock tries the rules of all the likely protocols anyway.
  const mayGuess = !named && !websocket && !endpoint.datagrams && !args.has("mock");
  const guessed = mayGuess ? protocolOfPort(endpoint.address.port) : undefined;
  return {
    protocol: named ?? guessed,
    source: guessed && "port",
    patterns: args.allParsed("redact", (text) => redactPatterns(text, codec)).flat(),
    given: [...scripts.flatMap(environmentValuesOf), ...longPasswords],
  };
}

/** The values of a script's {{$NAME}}s, which are always taken for secrets. */
function environmentValuesOf({ values }: ScriptSettings): string[] {
  return [...values].filter(([name]) => name.startsWith("$")).map(([, value]) => value);
}

/** The values of a WebSocket's secret headers, and of the environment variables in any header. */
function passwordsInHeaders(args: Arguments, websocket: TargetSettings["websocket"]): string[] {
  const secretHeaders = (websocket?.headers ?? []).filter(([name]) => isSecretName(name));
  // A header's value is kept as its UTF-8 bytes, one to a character.
  const values = secretHeaders.map(([, value]) => Buffer.from(value, "latin1").toString());
  const variables = args.all("header").flatMap(variablesInHeader);
  return [...values.flatMap(passwordsIn), ...variables.map((name) => process.env[name] ?? "")];
}

function passwordsInUrl(text: string): string[] {
  return secretsInUrl(text).flatMap(({ passwords = [] }) => passwords);
}

/** Secrets are looked for as text, and bytes that are not UTF-8 may be read as Latin-1 or with U+FFFD in them. */
function readingsOf(password: Buffer): string[] {
  return isUtf8(password) ? [password.toString()] : [password.toString(), password.toString("latin1")];
}

/**
 * The patterns for one --redact. A character that the encoding lacks is sent as "?", and the secret around it must be
 * masked all the same, so a second pattern has "?" in its place. A character beside a "-" may end a range, and stays.
 */
function redactPatterns(source: string, codec: Codec): RegExp[] {
  const isUnencodable = (character: string): boolean => codec.encode(character).toString() === "?";
  const asSent = source.replace(/(?<!-)[^\0-\x7f](?!-)/gu, (each) => (isUnencodable(each) ? "\\?" : each));
  return asSent === source ? [regex(source)] : [regex(source), regex(asSent)];
}

/** The secrets that a usage error must not quote. They are found in the bare words, which may never have parsed. */
export function secretsInArguments(argv: string[]): string[] {
  return argv.flatMap((argument) => [...passwordsInUrl(argument), ...passwordsInHeaderArgument(argument)]);
}

function passwordsInHeaderArgument(argument: string): string[] {
  const [, name = "", value = ""] = /^(?:--header=)?([\w-]+):\s+(.*)/s.exec(argument) ?? [];
  return isSecretName(name) ? passwordsIn(value) : [];
}

/**
 * USER:PASSWORD@HOST or TOKEN@HOST:PORT, perhaps as an option's value. The colon tells these from the name of a file, such
 * as joe@work.log, which a message should give in full.
 */
const LOGIN_WITHOUT_SCHEME = /^(?:--[\w-]+=)?(?=.*:)(.+@)[\w.:%[\]/-]+$/s;

/** Takes the USER:PASSWORD@ of any URL on the command line out of a message, however malformed that URL is. */
export function withoutCredentials(message: string, argv: string[]): string {
  let text = message;
  for (const argument of argv) {
    const inUrl = /:\/\/(.+@)/s.exec(argument)?.[1];
    const withoutScheme = LOGIN_WITHOUT_SCHEME.exec(argument)?.[1];
    if (inUrl) text = text.replaceAll(inUrl, "");
    else if (withoutScheme) text = text.replaceAll(withoutScheme, "********@");
  }
  return text;
}

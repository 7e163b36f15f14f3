import type { LoginSettings, ScriptSettings, SecretSettings, TargetSettings } from "../actor/settings.ts";
import type { Codec } from "../text/encoding.ts";
import { regex } from "../text/regex/dialect.ts";
import { isSecretName, secretsInUrl } from "../wire/protocols/http.ts";
import { MIN_ECHO_LENGTH } from "../wire/secrets/known.ts";
import { passwordsIn } from "../wire/secrets/spans.ts";
import { type Arguments, protocolOf } from "./arguments.ts";
import { variablesInHeader } from "./values.ts";

export function secretsOf(
  args: Arguments,
  codec: Codec,
  others: Pick<TargetSettings, "proxy" | "websocket"> & Pick<LoginSettings, "account">,
  scripts: ScriptSettings[],
): SecretSettings {
  const { proxy, websocket } = others;
  const variables = scripts.flatMap(({ values }) =>
    [...values].filter(([name]) => name.startsWith("$")).map(([, value]) => value),
  );
  // A head is kept as Latin-1.
  const headers = websocket?.headers
    .filter(([name]) => isSecretName(name))
    .map(([, value]) => Buffer.from(value, "latin1").toString());
  const passwords = [
    ...(headers ?? []).flatMap(passwordsIn),
    ...args
      .all("header")
      .flatMap(variablesInHeader)
      .map((name) => process.env[name] ?? ""),
    ...secretsInUrl(args.websocket?.href ?? "").flatMap(({ passwords = [] }) => passwords),
    others.account?.password ?? "",
    proxy?.credentials?.replace(/^[^:]*:?/, "") ?? "",
  ];
  return {
    protocol: protocolOf(args) ?? args.urlProtocol,
    patterns: args.allParsed("redact", (text) => redactions(text, codec)).flat(),
    given: [...variables, ...passwords.filter(({ length }) => length >= MIN_ECHO_LENGTH)],
  };
}

/** A character that the encoding lacks goes out as "?", and the secret around it must be masked all the same. */
function redactions(text: string, codec: Codec): RegExp[] {
  const asSent = text.replace(/(?<!-)[^\0-\x7f](?!-)/gu, (each) => (`${codec.encode(each)}` === "?" ? "\\?" : each));
  return [...new Set([text, asSent])].map((each) => regex(each));
}

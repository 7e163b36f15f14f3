import type { SecretReader } from "../secrets/spans.ts";
import { ftp } from "./ftp.ts";
import { http } from "./http.ts";
import { imap } from "./imap.ts";
import { irc } from "./irc.ts";
import { nats } from "./nats.ts";
import { nntp } from "./nntp.ts";
import { pop3 } from "./pop3.ts";
import type { Protocol } from "./protocol.ts";
import { redis } from "./redis.ts";
import { smtp } from "./smtp.ts";

export const PROTOCOLS = { irc, smtp, imap, pop3, ftp, nntp, redis, nats, http };

export type ProtocolName = keyof typeof PROTOCOLS;

export function protocolNamed(name: ProtocolName | undefined): Protocol | undefined {
  return name && PROTOCOLS[name];
}

/** A mock with no protocol stands in for some server, so with `guess` its client's lines are read as any login. */
export function clientReaders(name: ProtocolName | undefined, guess: boolean): SecretReader[] {
  if (name) return [PROTOCOLS[name].secrets()];
  const protocols = guess ? [smtp, imap, pop3, nntp, redis, http] : [];
  const readers = protocols.map(({ secrets }) => secrets());
  for (const reader of readers) reader.guessed?.(protocols.flatMap(({ verbs }) => verbs));
  return readers;
}

export const PROTOCOL_NAMES = Object.keys(PROTOCOLS) as ProtocolName[];
export const STARTTLS_NAMES: ProtocolName[] = PROTOCOL_NAMES.filter((name) => PROTOCOLS[name].starttls);

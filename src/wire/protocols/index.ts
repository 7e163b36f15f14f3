// The table of the protocols that confab knows. Each name is also a URL scheme, and a value of --protocol.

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

export const PROTOCOL_NAMES = Object.keys(PROTOCOLS) as ProtocolName[];
/** The values of --starttls. */
export const STARTTLS_NAMES: ProtocolName[] = PROTOCOL_NAMES.filter((name) => PROTOCOLS[name].starttls);

export function protocolNamed(name: ProtocolName | undefined): Protocol | undefined {
  return name && PROTOCOLS[name];
}

/**
 * Makes the finders of passwords in a client's lines. A mock that was given no protocol still stands in for some server,
 * so with `guess` the lines are then read by the rules of all the likely ones.
 */
export function clientReaders(name: ProtocolName | undefined, guess: boolean): SecretReader[] {
  if (name) return [PROTOCOLS[name].secrets()];
  if (!guess) return [];

  const candidates = [smtp, imap, pop3, nntp, redis, http];
  const allVerbs = candidates.flatMap(({ verbs }) => verbs);
  const readers = candidates.map(({ secrets }) => secrets());
  for (const reader of readers) reader.guessed?.(allVerbs);
  return readers;
}

/**
 * Whether `text` has a secret which a prefix would make into ordinary text. After `PRIVMSG #ops :`, a line that was meant
 * for NickServ would go to the whole channel.
 */
export function prefixWouldExpose(name: ProtocolName | undefined, prefix: string, text: string): boolean {
  const protocol = protocolNamed(name);
  if (!protocol || prefix === "" || protocol.readsAsChat?.(text)) return false;
  const hasSecret = (line: string): boolean =>
    protocol.secrets().sent({ text: line, bytes: Buffer.byteLength(line), endingBytes: 2 }).length > 0;
  return hasSecret(text) && !hasSecret(prefix + text);
}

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
 * Makes the finders of passwords in a client's lines. confab can play a fake server, a mock, with no protocol given. Its
 * clients still send passwords, so with `guess` the lines are then read by the rules of all the likely protocols.
 */
export function clientReaders(name: ProtocolName | undefined, guess: boolean): SecretReader[] {
  if (name) return [PROTOCOLS[name].secrets()];
  if (!guess) return [];

  const candidates = [smtp, imap, pop3, nntp, redis, http];
  const allVerbs = candidates.flatMap(({ verbs }) => verbs);
  const readers = candidates.map(({ secrets }) => secrets());
  // One protocol's command must not be taken for another's base64, so each reader is told the commands of all.
  for (const reader of readers) reader.markAsGuess?.(allVerbs);
  return readers;
}

/** Makes the finders of secrets in a server's lines. Most protocols have none. */
export function serverReaders(name: ProtocolName | undefined): SecretReader[] {
  const reader = protocolNamed(name)?.serverSecrets?.();
  return reader ? [reader] : [];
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

/** The protocol whose well-known port this is, with or without TLS. */
export function protocolOfPort(port: number | undefined): ProtocolName | undefined {
  if (port === undefined) return undefined;
  return PROTOCOL_NAMES.find((name) => {
    const protocol = PROTOCOLS[name];
    return [protocol.port, protocol.tlsPort, protocol.otherPort].includes(port);
  });
}

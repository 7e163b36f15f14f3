// The mechanisms of SASL (RFC 4422) that SMTP, IMAP and POP3 share. The protocols differ only in the command that begins
// the exchange, and in how the server marks its challenges. The steps are in the language of docs/scripts.md.

import { encodeWithBytes, UTF8 } from "../../text/encoding.ts";
import type { Account, LastAnswer, Mechanism, Verdict } from "./dialogues.ts";

export const MAIL_MECHANISMS = ["plain", "login", "xoauth2"] satisfies Mechanism[];
export type MailMechanism = (typeof MAIL_MECHANISMS)[number];

/** How one protocol carries an exchange. */
export interface SaslProfile {
  /** What goes before the name of the mechanism. */
  command: string;
  /** Matches the server's request for the next response. */
  challenge: RegExp;
  /** Plays a step that sends a line, and gives the server's answer to it. */
  ask(step: string): Generator<string[], string, string[]>;
  /** Set if a first response may go on the line of the command. This is that line's limit, with its ending. */
  maxCommandBytes?: number;
}

/** The first response as it is on the wire, in base64. */
function firstResponse(mechanism: "plain" | "xoauth2", { user, password = "" }: Account): string {
  const text = mechanism === "plain" ? `\0${user}\0${password}` : `user=${user}\x01auth=Bearer ${password}\x01\x01`;
  return encodeWithBytes(text, UTF8).toBase64();
}

/** What the client says to each challenge in turn, as the text of a step. */
function responsesOf(mechanism: MailMechanism, account: Account): string[] {
  if (mechanism === "plain") return ["{{sasl-plain user password}}"];
  if (mechanism === "login") return ["{{base64 user}}", "{{base64 password}}"];
  // Google's XOAUTH2 sends the reason for a refusal as a challenge. The refusal itself follows an empty response.
  return [firstResponse(mechanism, account), ""];
}

/** SMTP's answer to a line that is too long (RFC 5321, section 4.5.3.1.9). No other profile has a first response. */
const LINE_TOO_LONG = /^500/;

/**
 * Plays an exchange. A first response that would make the command too long must wait for a challenge (RFC 4954, section 4).
 * A token often is that long, and does wait. A password seldom is, and most servers take the long line, so PLAIN saves the
 * round trip unless the server objects.
 */
export function* saslExchange(
  mechanism: MailMechanism,
  account: Account,
  profile: SaslProfile,
): Generator<string[], LastAnswer, string[]> {
  const { command, maxCommandBytes } = profile;
  // In LOGIN the server speaks first.
  if (mechanism === "login" || maxCommandBytes === undefined) return yield* play(mechanism, account, profile, "waits");

  const fits = `${command} ${mechanism} ${firstResponse(mechanism, account)}\r\n`.length <= maxCommandBytes;
  if (fits || mechanism === "plain") {
    const answer = yield* play(mechanism, account, profile, "with command");
    if (fits || !LINE_TOO_LONG.test(answer.text)) return answer;
  }
  return yield* play(mechanism, account, profile, "waits");
}

function* play(
  mechanism: MailMechanism,
  account: Account,
  { command, challenge, ask }: SaslProfile,
  first: "with command" | "waits",
): Generator<string[], LastAnswer, string[]> {
  const responses = responsesOf(mechanism, account);
  const sendsInitial = first === "with command";
  const initial = sendsInitial ? ` ${responses.shift()}` : "";

  let text = yield* ask(`> ${command} ${mechanism.toUpperCase()}${initial}`);
  let responsesSent = sendsInitial ? 1 : 0;
  for (const response of responses) {
    if (!challenge.test(text)) break;
    text = yield* ask(`> ${response}`);
    responsesSent++;
  }
  // LOGIN's first response is only the user's name.
  return { text, passwordSent: responsesSent >= (mechanism === "login" ? 2 : 1) };
}

/** The mechanism that --auth asks for, if it asks for one. Only these three get past the command line for mail. */
export function askedMechanism({ mechanism }: Account): MailMechanism | undefined {
  return MAIL_MECHANISMS.find((each) => each === mechanism);
}

/** The first of the candidates that the server has. `offered` is in upper case. */
export function firstOffered(candidates: MailMechanism[], offered: string[]): MailMechanism | undefined {
  return candidates.find((each) => offered.includes(each.toUpperCase()));
}

/**
 * The refusal of a server that has none of the `needed` mechanisms. `offered` has the names that it does offer, in upper
 * case. `hasUnusedTls` says that it offers STARTTLS on a plain connection, and so may be keeping its mechanisms for later.
 */
export function notOffered(needed: MailMechanism[], offered: string[], hasUnusedTls: boolean): Verdict {
  const names = needed.map((name) => name.toUpperCase()).join(" or ");
  const others = offered.length > 0 ? `it offers ${offered.join(", ")}` : "it offers no mechanism";
  const parts = [`the server does not offer ${names}`, others];
  if (offered.includes("XOAUTH2")) parts.push("for a token, give --auth xoauth2");
  if (hasUnusedTls) parts.push("it may offer more under TLS, so try without --plaintext-login");
  return { turnedAway: parts.join("; ") };
}

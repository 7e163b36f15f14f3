// IRC's login, which its documents call registration: a nick and a user name, and a password or a certificate if there is
// one. The server ends it with the numeric 001. SASL runs in the middle of it (IRCv3's sasl-3.1).

import { Failure } from "../../base/failure.ts";
import { encodeWithBytes, UTF8 } from "../../text/encoding.ts";
import { type Account, ANY_ANSWER, answerTo, type Dialogue, type Verdict } from "../protocols/dialogues.ts";
import { type IrcMessage, parseMessage } from "./message.ts";
import { userNameFor } from "./names.ts";

/** How many nicks are tried on one connection. */
const MAX_NICKS = 10;
/** Every server allows a nick of this length (RFC 1459, section 1.2). */
const NICK_LENGTH = 9;
/** SASL's answer is sent in pieces of this many characters, and ends with a shorter one. */
const SASL_PIECE_LENGTH = 400;

/** What an answer means for the login. */
type AnswerKind =
  | "welcome"
  | "nick in use"
  | "nick not allowed"
  | "wrong password"
  | "banned"
  | "malformed"
  | "sasl offered"
  | "sasl not offered"
  | "sasl go-ahead"
  | "sasl success"
  | "sasl failure"
  | "closing";

const ANSWERS: Record<string, AnswerKind> = {
  "001": "welcome",
  // "You may not reregister", in a login at the command prompt.
  462: "welcome",
  432: "nick not allowed",
  433: "nick in use",
  436: "nick in use",
  437: "nick in use",
  // "Your host isn't among the privileged".
  463: "banned",
  464: "wrong password",
  465: "banned",
  902: "sasl failure",
  903: "sasl success",
  904: "sasl failure",
  905: "sasl failure",
  906: "sasl failure",
  907: "sasl success",
  AUTHENTICATE: "sasl go-ahead",
  ERROR: "closing",
};

/** Twitch has no numeric for a wrong password, but sends one of these notices. */
const TWITCH_REFUSAL = /^(?:Login authentication failed|Improperly formatted auth)$/;
const LOGIN_COMMAND = /^(?:CAP|AUTHENTICATE|PASS|NICK|USER)$/i;

function kindOf({ command, params }: IrcMessage): AnswerKind | undefined {
  const subcommand = command === "CAP" ? params[1]?.toUpperCase() : undefined;
  if (subcommand === "ACK") return "sasl offered";
  if (subcommand === "NAK") return "sasl not offered";
  if (command === "NOTICE" && params[0] === "*" && TWITCH_REFUSAL.test(params[1] ?? "")) return "wrong password";
  // 461 is "Not enough parameters", which servers also say of a user name that they dislike. It names the command. A
  // login goes on well enough after the refusal of a line that is not its own, such as a PONG.
  if (command === "461" && params.slice(0, 2).some((word) => LOGIN_COMMAND.test(word))) return "malformed";
  return Object.hasOwn(ANSWERS, command) ? ANSWERS[command] : undefined;
}

function answerIn(line: string): AnswerKind | undefined {
  const message = parseMessage(line);
  return message && kindOf(message);
}

export function isLoginAnswer(line: string): boolean {
  return answerIn(line) !== undefined;
}

/** A step that sends exactly this line, whatever signs it holds. */
export function sendStep(line: string): string {
  return `> {{${JSON.stringify(line)}}}`;
}

/** How far SASL has come. Only a failure after "proof sent" says anything about the password. */
type SaslStage = "asked" | "proof sent" | "not pending";

/**
 * Registers, and resolves with a verdict if the server refuses. `hasWorked` says that this login has worked before in
 * this run, and so that its nick is a legal one and its mechanism the right one.
 */
export function* register(account: Account, hasWorked = false): Dialogue {
  const mechanism = account.mechanism ?? (account.password ? "plain" : undefined);
  const nick = account.nick ?? account.user;
  let sasl: SaslStage = mechanism === "plain" || mechanism === "external" ? "asked" : "not pending";
  let isRegistered = false;
  let nicksTried = 1;
  let steps = openingSteps(account, nick, sasl === "asked");

  while (!isRegistered || sasl !== "not pending") {
    // The steps see only the lines that `isLoginAnswer` picks, so a NOTICE is passed over.
    const line = yield* answerTo([...steps, ANY_ANSWER]);
    const kind = answerIn(line);
    // A server that does not know CAP at all goes straight to its welcome.
    const lacksSasl = kind === "sasl not offered" || (parseMessage(line)?.command === "001" && sasl !== "not pending");
    // Services keep a nick from others for a while with the same numeric that is meant for a malformed one.
    const needsOtherNick = kind === "nick in use" || (kind === "nick not allowed" && hasWorked);
    steps = [];

    if (lacksSasl) {
      const advice = hasWorked ? "" : "; to send the password with PASS, give --auth pass";
      return { turnedAway: `the server has no SASL now${advice}` };
    }
    if (kind === "welcome") {
      isRegistered = true;
    } else if (kind === "sasl offered") {
      steps = [`> AUTHENTICATE ${mechanism === "external" ? "EXTERNAL" : "PLAIN"}`];
    } else if (kind === "sasl go-ahead" && sasl === "asked") {
      steps = mechanism === "external" ? ["> AUTHENTICATE +"] : plainProof(account);
      sasl = "proof sent";
    } else if (kind === "sasl success") {
      steps = ["> CAP END"];
      sasl = "not pending";
    } else if (needsOtherNick && nicksTried < MAX_NICKS) {
      steps = [sendStep(`NICK ${otherNick(nick, nicksTried)}`)];
      nicksTried++;
    } else {
      return verdictOn(line, sasl, mechanism === "pass");
    }
  }
  if (steps.length > 0) yield steps;
  return undefined;
}

function openingSteps(
  { user, password = "", mechanism, nick: ownNick }: Account,
  nick: string,
  usesSasl: boolean,
): string[] {
  // Only a last parameter can hold a space or begin with a colon, and it then needs a colon before it.
  const passStep = /^:| /.test(password) ? "> PASS :{{password}}" : "> PASS {{password}}";
  // A bouncer reads the user name as ACCOUNT@DEVICE/NETWORK, which would not be a legal nick.
  const isForBouncer = mechanism === "pass" && ownNick !== undefined && !user.includes(" ");
  return [
    ...(usesSasl ? ["> CAP REQ :sasl"] : []),
    ...(mechanism === "pass" ? [passStep] : []),
    sendStep(`NICK ${nick}`),
    sendStep(`USER ${isForBouncer ? user : userNameFor(user)} 0 * :${nick}`),
  ];
}

/** SASL's PLAIN (RFC 4616). A last piece that would be empty is sent as "+". */
function plainProof({ user, password = "" }: Account): string[] {
  const proof = encodeWithBytes(`${user}\0${user}\0${password}`, UTF8).toBase64();
  const steps: string[] = [];
  for (let at = 0; at <= proof.length; at += SASL_PIECE_LENGTH)
    steps.push(`> AUTHENTICATE ${proof.slice(at, at + SASL_PIECE_LENGTH) || "+"}`);
  return steps;
}

function otherNick(nick: string, nicksTried: number): string {
  if (nicksTried === 1 && nick.length < NICK_LENGTH) return `${nick}_`;
  return `${nick.slice(0, NICK_LENGTH - 2)}_${nicksTried}`;
}

/**
 * Judges a line that ends the login. The line itself is returned if it blames the password. This throws for a failure that
 * is no refusal at all, such as a full server.
 */
function verdictOn(line: string, sasl: SaslStage, sentPass: boolean): Verdict {
  switch (answerIn(line)) {
    case "wrong password":
      return line;
    case "sasl failure": {
      // While its services are away, a server fails SASL before it has been given the password, or aborts it with 906.
      const judgedProof = sasl === "proof sent" && parseMessage(line)?.command !== "906";
      return judgedProof ? line : { turnedAway: line };
    }
    case "banned":
    case "malformed":
    case "nick not allowed":
      return { turnedAway: line };
    default: {
      const text = parseMessage(line)?.params.at(-1) ?? "";
      // Not every server sends 464 for a wrong PASS. ngircd says "Bad password", and InspIRCd only "Access denied".
      if (/password/i.test(text) || (sentPass && /access denied/i.test(text))) return line;
      throw new Failure(line);
    }
  }
}

// Tells the user why a script failed: at which step, what came instead, and which lines went before. The step and the
// lines can hold passwords, so all that the report quotes is masked first.

import { EXIT_SCRIPT, Failure } from "../../base/failure.ts";
import { formatDuration } from "../../base/units.ts";
import type { Codec } from "../../text/encoding.ts";
import { showBytes } from "../../text/encoding.ts";
import type { KnownSecrets } from "../secrets/known.ts";
import type { LineRules } from "../secrets/line-redactor.ts";
import { LineRedactor } from "../secrets/line-redactor.ts";
import { asksForSecret } from "../secrets/password-prompt.ts";
import type { Safe } from "../secrets/safe.ts";
import type { Fault } from "./actions.ts";
import { notesOn } from "./explain.ts";

/** A quoted line is shortened to this length, which is enough to recognise it without filling the screen. */
const MAX_SHOWN_LENGTH = 300;
/** The longest label, "forbidden:", and a space. */
const LABEL_WIDTH = 11;

/** The faults of a step that waited for the peer, and did not get what it describes. */
const UNMET_EXPECTATIONS: Fault["cause"][] = ["wrong", "overlong", "timeout", "closed", "close-code"];

/**
 * Text that is only values and wildcards. `> PASS {{$PASSWORD}}` names a secret without showing it, and needs no mask.
 * The text may begin inside the braces: in `> AUTH {{quote $P}}`, what follows the second word is taken for the secret.
 */
const ONLY_PLACEHOLDERS = /^(?:[\w$ -]+\}\})?(?:\{\{[^"{}]*\}\}|\.\.\.|[\s"'])*$/;

/** Splits a `<` or `>` step into its lead and its text. The lead is the mark, its space, and a pattern's opening ^. */
const LEAD_AND_TEXT = /^(\s*[<>](?:~ \^?|json |-? ?))(.*)$/s;
/** A line of a script that nobody sends: a ! step, a directive, a comment, `...`, or a blank line. */
const NOT_SENT = /^\s*(?:[!*#]|\.\.\.|$)/;

/**
 * Masks a password that is written out in a step. `sources` are the lines of the script up to and including that step,
 * because the earlier steps decide whether it is a part of a login. Returns undefined unless the client sends the step.
 * A malformed line is taken for the client's, as it may be a password whose mark was forgotten.
 */
export function maskedStep(
  sources: string[],
  rules: LineRules,
  known: KnownSecrets,
  codec: Codec,
): Safe<string> | undefined {
  const redactor = new LineRedactor(known, codec, { ...rules, harmless: ONLY_PLACEHOLDERS });
  let masked: Safe<string> | undefined;

  for (const source of sources) {
    const [, lead = "", text = source] = LEAD_AND_TEXT.exec(source) ?? [];
    const isServersPrompt = lead.includes("<-");
    if (isServersPrompt) redactor.hidesLine = asksForSecret(text);

    const clientSends = !lead.includes("<") && !NOT_SENT.test(source);
    const unterminated = lead.includes("-");
    masked = clientSends ? redactor.maskStep(lead, text, unterminated) : undefined;
  }
  return masked;
}

/** What a report needs to know besides the fault. */
interface FaultCircumstances {
  /** What `maskedStep` made of the step that failed. */
  source: Safe<string> | undefined;
  /** The last few lines of the conversation, oldest first, each with its < or >. */
  before: string[];
  /** Those of them that the peer sent, with no mark. */
  peerLines: string[];
  /** The time limit of the step that failed. */
  timeoutMs: number;
}

/** Turns a fault of the script at `path` into the failure that the user sees. `mask` masks the secrets in a text. */
export function scriptFailure(
  path: string,
  fault: Fault,
  { source, before, peerLines, timeoutMs }: FaultCircumstances,
  mask: (text: string) => Safe<string>,
): Failure {
  const { cause, step, got } = fault;
  const label = labelOfStep(cause);
  const details = [row(label, source ?? mask(step.source))];
  if (got !== undefined) details.push(row("got:", mask(got)));

  // Without this note, the expected line and the line that came could look the same.
  const endsInWhiteSpace = /^[<>]~? .*[ \t]$/.test(step.source);
  if (label === "expected:" && endsInWhiteSpace) {
    details.push("  note:      the step ends with white space, which must match too");
  }
  if (label === "expected:") {
    const stepHoldsSecret = source !== undefined && source !== step.source;
    const notes = notesOn(fault, { mask, stepHoldsSecret, peerLines });
    details.push(...notes.map((note) => `  note:      ${note}`));
  }
  details.push(...before.map((line, index) => row(index === 0 ? "after:" : "", mask(line))));

  // A ! step is how a script spots a refused password. Trying that again would not help, and might lock the account.
  const permanent = cause === "forbidden";
  const failure = new Failure(`${path}:${step.number}: ${describeCause(cause, timeoutMs)}`, EXIT_SCRIPT, permanent);
  failure.details = details;
  return failure;
}

function describeCause(cause: Fault["cause"], timeoutMs: number): string {
  const descriptions: Record<Fault["cause"], string> = {
    wrong: "a wrong line came",
    overlong: "a line came that is too long to match whole; give a larger -M",
    forbidden: "a forbidden line came",
    timeout: `timed out after ${formatDuration(timeoutMs)}`,
    closed: "the peer closed the connection in mid-script",
    "close-code": "the peer closed the WebSocket in another way",
    undelivered: "the peer closed the connection before it had this line",
    trailing: "plaintext followed the go-ahead for TLS, so someone may be injecting text",
    value: "a captured value holds a CR or NUL, so it cannot be sent",
    expiring: "a certificate ends too soon",
    slow: "matching the pattern took too long",
  };
  return descriptions[cause];
}

function labelOfStep(cause: Fault["cause"]): string {
  if (cause === "forbidden") return "forbidden:";
  return UNMET_EXPECTATIONS.includes(cause) ? "expected:" : "step:";
}

/** One line of the report. The text must be masked before it is shortened, as half a secret would not be recognised. */
function row(label: string, text: Safe<string>): string {
  const shortened = text.length > MAX_SHOWN_LENGTH ? `${text.slice(0, MAX_SHOWN_LENGTH)}…` : text;
  return `  ${label.padEnd(LABEL_WIDTH)}${showBytes(shortened)}`;
}

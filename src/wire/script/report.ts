import { EXIT_SCRIPT, Failure } from "../../base/failure.ts";
import { formatDuration } from "../../base/units.ts";
import type { Codec } from "../../text/encoding.ts";
import { showBytes } from "../../text/encoding.ts";
import type { KnownSecrets } from "../secrets/known.ts";
import type { LineRules } from "../secrets/line-redactor.ts";
import { LineRedactor } from "../secrets/line-redactor.ts";
import { asksForSecret } from "../secrets/password-prompt.ts";
import type { Safe } from "../secrets/safe.ts";
import type { Fault } from "./stepper.ts";

const MAX_SHOWN_LENGTH = 300;

/** Values and wildcards, which say what is secret without showing it. A secret may be taken to begin inside a value. */
const PLACEHOLDERS = /^(?:[\w$ -]+\}\})?(?:\{\{[^"{}]*\}\}|\.\.\.|[\s"'])*$/;

/** The last of these steps as it may be shown. Those before it decide whether it is a part of a login. */
export function maskedStep(
  sources: string[],
  rules: LineRules,
  known: KnownSecrets,
  codec: Codec,
): Safe<string> | undefined {
  const redactor = new LineRedactor(known, codec, { ...rules, harmless: PLACEHOLDERS });
  let shown: Safe<string> | undefined;
  for (const source of sources) {
    const [, lead = "", text = source] = /^(\s*[<>](?:~ \^?|-? ?))(.*)$/s.exec(source) ?? [];
    const isServers = lead.includes("<") || /^\s*(?:[!*#]|\.\.\.|$)/.test(source);
    if (lead.includes("<-")) redactor.hidesLine = asksForSecret(text);
    shown = isServers ? undefined : redactor.withLead(lead, text, lead.includes("-"));
  }
  return shown;
}

interface Circumstances {
  /** The step, if it is a client's line. */
  source: Safe<string> | undefined;
  before: string[];
  timeoutMs: number;
}

/** Says where a script failed, what it expected, what came, and what went before. */
export function scriptFailure(
  path: string,
  { cause, step, got }: Fault,
  { source, before, timeoutMs }: Circumstances,
  mask: (text: string) => Safe<string>,
): Failure {
  const causes: Record<Fault["cause"], string> = {
    wrong: "a wrong line came",
    forbidden: "a forbidden line came",
    timeout: `timed out after ${formatDuration(timeoutMs)}`,
    closed: "the peer closed the connection in mid-script",
    undelivered: "the peer closed the connection before it had this line",
    trailing: "plaintext followed the go-ahead for TLS, so someone may be injecting text",
    value: "a captured value holds a CR or NUL, so it cannot be sent",
    expiring: "a certificate ends too soon",
    slow: "matching the pattern took too long",
  };
  const label =
    cause === "forbidden" ? "forbidden:" : ["wrong", "timeout", "closed"].includes(cause) ? "expected:" : "step:";
  // Text is masked before it is shortened, as the start of a secret would not be recognised.
  const row = (lead: string, text: Safe<string>): string =>
    `  ${lead.padEnd(11)}${showBytes(text.length > MAX_SHOWN_LENGTH ? `${text.slice(0, MAX_SHOWN_LENGTH)}…` : text)}`;
  // Trying a refused password again would not help, and might lock the account.
  const failure = new Failure(`${path}:${step.number}: ${causes[cause]}`, EXIT_SCRIPT, cause === "forbidden");
  failure.details = [
    row(label, source ?? mask(step.source)),
    ...(got === undefined ? [] : [row("got:", mask(got))]),
    ...(label === "expected:" && /^[<>]~? .*[ \t]$/.test(step.source)
      ? ["  note:      the step ends with white space, which must match too"]
      : []),
    ...before.map((line, index) => row(index === 0 ? "after:" : "", mask(line))),
  ];
  return failure;
}

import { EXIT_SCRIPT, Failure } from "../../base/failure.ts";
import { formatDuration } from "../../base/units.ts";
import { maskTexts } from "../protocols/secrets.ts";
import type { Fault, Stepper } from "./stepper.ts";

const MAX_SHOWN_LENGTH = 300;

/** Says where a script failed, what it expected, what came, and what went `before`, which is masked already. */
export function scriptFailure(path: string, { cause, step, got }: Fault, stepper: Stepper, before: string[]): Failure {
  const causes: Record<Fault["cause"], string> = {
    wrong: "a wrong line came",
    forbidden: "a forbidden line came",
    timeout: `timed out after ${formatDuration(stepper.timeoutMs)}`,
    closed: "the peer closed the connection in mid-script",
    undelivered: "the peer closed the connection before it had this line",
    trailing: "plaintext followed the go-ahead for TLS, so someone may be injecting text",
    value: "a captured value holds a CR or NUL, so it cannot be sent",
    slow: "matching the pattern took too long",
  };
  const label =
    cause === "forbidden" ? "forbidden:" : ["wrong", "timeout", "closed"].includes(cause) ? "expected:" : "step:";
  const row = (lead: string, text: string): string =>
    `  ${lead.padEnd(11)}${text.length > MAX_SHOWN_LENGTH ? `${text.slice(0, MAX_SHOWN_LENGTH)}…` : text}`;
  // Trying a refused password again would not help, and might lock the account.
  const failure = new Failure(`${path}:${step.number}: ${causes[cause]}`, EXIT_SCRIPT, cause === "forbidden");
  failure.details = [
    row(label, maskTexts(step.source, stepper.secrets)),
    ...(got === undefined ? [] : [row("got:", maskTexts(got, stepper.secrets))]),
    ...(label === "expected:" && /^[<>]~? .*[ \t]$/.test(step.source)
      ? [row("note:", "the step ends with white space, which must match too")]
      : []),
    ...before.map((line, index) => row(index === 0 ? "after:" : "", line)),
  ];
  return failure;
}

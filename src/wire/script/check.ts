// What can be known to be wrong with a script before it is played.

import { Pattern } from "../../text/regex/pattern.ts";
import type { Side, Step } from "./parse.ts";
import { namesInStep, ScriptError } from "./parse.ts";
import type { Values } from "./template.ts";
import { namesIn, unsendable } from "./template.ts";

/** Throws unless `side` could play every step, given these values and what it captures on the way. */
export function checkScript(steps: Step[], side: Side, values: Values, secure: boolean): void {
  const known = new Set(values.keys());
  let [upgraded, closed] = [secure, false];
  for (const step of steps) {
    const refuse = (why: string): never => {
      throw new ScriptError(why, step);
    };
    if (closed && (step.kind === "line" || step.kind === "pattern" || step.kind === "starttls"))
      refuse("the connection is closed by then");
    if (step.kind === "starttls" && upgraded) refuse("the connection already uses TLS by then");
    if (step.kind === "cert-valid" && side === "client" && !upgraded)
      refuse("there is no certificate by then; give --tls, or put * starttls first");
    upgraded ||= step.kind === "starttls";
    closed ||= step.kind === "close";
    const spoilt = unsendable(namesInStep(step), values);
    if (spoilt) refuse(`the value of ${spoilt} holds a CR, LF or NUL`);
    if (step.kind === "pattern") {
      if (step.from === side)
        refuse(`as the ${side}, confab would have to send this line, and a pattern cannot be sent`);
      for (const name of new Pattern(step.pattern).names.keys()) known.add(name);
    }
    if (step.kind === "forbid" && step.parts.some((part) => part.kind === "text" && part.text.includes("\n")))
      refuse("a ! step is about one line, and so cannot hold a newline");
    if (step.kind !== "line") continue;
    const unset = namesIn(step.parts).find((name) => !known.has(name));
    if (step.from === side && unset) refuse(isUnset(unset));
    const last = step.parts.at(-1);
    const endsInCapture = last?.kind === "value" && !known.has(last.name) && !last.name.startsWith("$");
    if (step.from !== side && step.unterminated && endsInCapture)
      refuse("with no line ending, a capture needs text after it to say where it ends");
    for (const part of step.parts) if (part.kind === "value" && !part.name.startsWith("$")) known.add(part.name);
  }
}

/** The steps that would let a check pass whatever the server said. */
export function falsePasses(steps: Step[], values: Values): ScriptError[] {
  const listens = (step: Step): boolean => step.kind === "sleep" || ("from" in step && step.from === "server");
  const lastListener = steps.findLastIndex(listens);
  return steps.flatMap((step, index) => {
    const captured = (name: string): boolean =>
      !name.startsWith("$") &&
      (step.kind !== "pattern" ||
        steps.slice(0, index).some((each) => namesInStep(each).includes(name) || each.source.includes(`<${name}>`)));
    const unset = namesInStep(step).find((name) => !values.has(name) && !captured(name));
    if (unset)
      return new ScriptError(
        `${isUnset(unset)}, so it ${step.kind === "pattern" ? "cannot match" : "would match any text"}`,
        step,
      );
    if (step.kind !== "forbid" || index < lastListener) return [];
    return new ScriptError(
      "this ! can never fire, as no later step waits for the server; move it up, or put * sleep after it",
      step,
    );
  });
}

function isUnset(name: string): string {
  return name.startsWith("$")
    ? `the environment variable ${name.slice(1)} is not set`
    : `nothing sets ${name}; give --set ${name}=VALUE`;
}

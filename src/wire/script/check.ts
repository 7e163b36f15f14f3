// Finds the mistakes in a script that can be seen without playing it, so that the user hears of them before confab
// connects: steps that could never be played, and steps that would pass whatever the server said.

import { nearestName } from "../../text/nearest.ts";
import { Pattern } from "../../text/regex/pattern.ts";
import { type JsonTemplate, nodesOf } from "./json-template.ts";
import type { Side, Step } from "./parse.ts";
import { hasNewline, namesInStep, ScriptError } from "./parse.ts";
import type { Values } from "./template.ts";
import { findUnsendable, isVariable, namesIn } from "./template.ts";

/** What the steps so far will have done to the connection. */
interface ExpectedConnection {
  usesTls: boolean;
  closed: boolean;
}

/**
 * Throws a `ScriptError` unless `side` could play every step, given these values and those that it captures on the way.
 * `secure` says that the connection uses TLS from its start.
 */
export function checkScript(steps: Step[], side: Side, values: Values, secure: boolean): void {
  const connection: ExpectedConnection = { usesTls: secure, closed: false };
  const namesWithValues = new Set(values.keys());

  for (const step of steps) {
    const problem =
      orderProblem(step, side, connection) ?? valueProblem(step, values) ?? textProblem(step, side, namesWithValues);
    if (problem) throw new ScriptError(problem, step);

    if (step.kind === "starttls") connection.usesTls = true;
    if (step.kind === "close") connection.closed = true;
    for (const name of namesCapturedBy(step)) namesWithValues.add(name);
  }
}

/** Why a step cannot come at this point of the connection, if it cannot. */
function orderProblem({ kind }: Step, side: Side, { usesTls, closed }: ExpectedConnection): string | undefined {
  const needsConnection = kind === "line" || kind === "pattern" || kind === "json" || kind === "starttls";
  if (needsConnection && closed) return "the connection is closed by then";
  if (kind === "starttls" && usesTls) return "the connection already uses TLS by then";
  if (kind === "cert-valid" && side === "client" && !usesTls) {
    return "there is no certificate by then; give --tls, or put * starttls first";
  }
  return undefined;
}

/** Why one of the given values cannot stand in this step, if one cannot. */
function valueProblem(step: Step, values: Values): string | undefined {
  // JSON writes a line ending as an escape, so there it cannot add a line.
  if ("template" in step) return undefined;
  const name = findUnsendable(namesInStep(step), values);
  return name ? `the value of ${name} holds a CR, LF or NUL` : undefined;
}

/** Why `side` can neither send nor match the text of this step, if it cannot. */
function textProblem(step: Step, side: Side, namesWithValues: Set<string>): string | undefined {
  if (step.kind === "pattern" && step.from === side) {
    return `as the ${side}, confab would have to send this line, and a pattern cannot be sent`;
  }
  if (step.kind === "forbid" && hasNewline(step)) return "a ! step is about one line, and so cannot hold a newline";
  if (step.kind !== "line" && step.kind !== "json") return undefined;

  if (step.from === side) {
    const unset = namesIn(step.parts).find((name) => !namesWithValues.has(name));
    if (unset) return describeUnset(unset);
    // A mock has a value to send for `...`, which is null. A client's request with a null in it would be a surprise.
    const lacksValue = step.kind === "json" && side === "client" && nodesOf(step.template).some(isWildcard);
    return lacksValue ? "as the client, confab would have to send this JSON, and ... gives it no value" : undefined;
  }
  if (step.kind === "json") return undefined;

  const last = step.parts.at(-1);
  const endsInCapture = last?.kind === "value" && !namesWithValues.has(last.name) && !isVariable(last.name);
  if (step.unterminated && endsInCapture) {
    return "with no line ending, a capture needs text after it to say where it ends";
  }
  return undefined;
}

function isWildcard(template: JsonTemplate): boolean {
  return template.kind === "any" || (template.kind === "array" && template.hasRest);
}

/** The names that a step captures, unless they have a value already. */
function namesCapturedBy(step: Step): Iterable<string> {
  if (step.kind === "pattern") return new Pattern(step.pattern).names.keys();
  if (step.kind !== "line" && step.kind !== "json") return [];
  return step.parts.flatMap((part) => (part.kind === "value" && !isVariable(part.name) ? part.name : []));
}

/**
 * For a script that tests a server. Returns an error for each step that does not test what it seems to, and so could let a faulty server pass.
 * Such a step can be played, so it is for the caller to refuse the script or only to warn.
 */
export function falsePasses(steps: Step[], values: Values): ScriptError[] {
  const lastWait = steps.findLastIndex(waitsForServer);

  return steps.flatMap((step, index) => {
    const unset = namesInStep(step).find((name) => !values.has(name) && !mayBeCaptured(name, steps, index));
    if (unset) {
      const consequence = step.kind === "pattern" ? "cannot match" : "would match any text";
      return new ScriptError(`${describeUnset(unset)}, so it ${consequence}`, step);
    }

    const empty = namesInStep(step).find((name) => values.get(name) === "");
    if (empty && isLoosenedByEmptyValue(step)) {
      return new ScriptError(`${describeEmpty(empty)}, so this step would not test for it`, step);
    }

    if (step.kind === "forbid" && index > lastWait) {
      return new ScriptError(
        "this ! can never fire, as no later step waits for the server; move it up, or put * sleep after it",
        step,
      );
    }
    return [];
  });
}

/**
 * A name with no value captures any text, so a misspelt name makes its step pass on any answer. Such a name shows by
 * being used nowhere else. That may also be on purpose, so these are only warnings.
 */
export function unusedCaptures(steps: Step[], values: Values): ScriptError[] {
  const uses = steps.flatMap(namesInStep);
  const isUsedOnce = (name: string): boolean => uses.indexOf(name) === uses.lastIndexOf(name);
  const groupNames = steps.flatMap((step) => (step.kind === "pattern" ? [...namesCapturedBy(step)] : []));
  const knownNames = [...values.keys(), ...groupNames, ...uses.filter((name) => !isUsedOnce(name))];

  return steps.flatMap((step) => {
    const unused = [...namesCapturedBy(step)].filter((name) => !knownNames.includes(name));
    return unused.map((name) => {
      const otherNames = [...knownNames, ...uses.filter((other) => other !== name)];
      const nearest = nearestName(name, otherNames);
      const advice = nearest ? `did you mean {{${nearest}}}?` : "write ... for text that does not matter";
      return new ScriptError(
        `{{${name}}} has no value, so it matches anything, and no other step uses it; ${advice}`,
        step,
      );
    });
  });
}

/** Steps that can be played, and that are probably slips. Scripts that people rely on may have them, so they are only warned of. */
export function likelySlips(steps: Step[]): ScriptError[] {
  const spaced = steps.filter(({ kind, source }) => kind === "forbid" && /^! .*\S[ \t]+$/.test(source));
  const slips = spaced.map(
    (step) => new ScriptError("this ! ends with white space, so it forbids only a line that does too", step),
  );

  const last = steps.at(-1);
  const testsServer = steps.some(
    (step) => waitsForServer(step) || step.kind === "starttls" || step.kind === "cert-valid",
  );
  if (last && !testsServer)
    slips.push(new ScriptError("no step expects anything of the server, so any answer passes", last));
  return slips;
}

/**
 * In CI, a secret that is missing often becomes an empty variable, and `< ...{{$WANT}}...` then matches every line. A
 * step that is sent, or that spells out one exact line, as `< OK{{$SUFFIX}}` does, can have an empty value on purpose.
 */
function isLoosenedByEmptyValue(step: Step): boolean {
  if (step.kind === "pattern") return true;
  if (step.kind === "json") return step.from === "server";
  if (step.kind !== "line" || step.from === "client") return false;
  const hasWildcard = step.unterminated || step.parts.some(({ kind }) => kind === "any");
  return hasWildcard || !step.parts.some(({ kind }) => kind === "text");
}

function waitsForServer(step: Step): boolean {
  return step.kind === "sleep" || ("from" in step && step.from === "server");
}

/** Whether a name that the step at `index` uses can get its value from the conversation. */
function mayBeCaptured(name: string, steps: Step[], index: number): boolean {
  if (isVariable(name)) return false;
  if (steps[index]?.kind !== "pattern") return true;

  // In a regular expression, {{name}} captures nothing. An earlier step must have {{name}}, or a group (?<name>...).
  const earlierSteps = steps.slice(0, index);
  return earlierSteps.some((step) => [...namesInStep(step), ...namesCapturedBy(step)].includes(name));
}

function describeUnset(name: string): string {
  if (isVariable(name)) return `the environment variable ${name.slice(1)} is not set`;
  return `nothing sets ${name}; give --set ${name}=VALUE`;
}

function describeEmpty(name: string): string {
  return isVariable(name) ? `the environment variable ${name.slice(1)} is empty` : `--set gives ${name} an empty value`;
}

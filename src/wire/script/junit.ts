// The report that CI systems read, in the form that Ant's JUnit task made common.

import { UNPRINTABLE, unicodeEscape } from "../../text/escapes.ts";
import type { Safe } from "../secrets/safe.ts";

export interface TestCase {
  name: string;
  ms: number;
  /** A script that did not hold is a "failure", and one that could not be played is an "error". */
  problem?: { kind: "failure" | "error"; message: Safe<string>; details: Safe<string>[] };
}

/** XML cannot hold most control characters even as references, and a log viewer might obey the others. */
function asText(text: string): string {
  const named = text.replace(new RegExp(`${UNPRINTABLE.source}|[\\ufffe\\uffff]`, "gu"), (each) =>
    unicodeEscape(each.codePointAt(0) ?? 0),
  );
  return Bun.escapeHTML(named);
}

export function junitReport(cases: TestCase[], totalMs: number, startedAt: Date): string {
  const seconds = (ms: number): string => (ms / 1000).toFixed(3);
  const count = (kind: string): number => cases.filter(({ problem }) => problem?.kind === kind).length;
  const totals = `tests="${cases.length}" failures="${count("failure")}" errors="${count("error")}" time="${seconds(totalMs)}"`;
  const element = ({ name, ms, problem }: TestCase): string => {
    const opening = `    <testcase classname="confab" name="${asText(name)}" time="${seconds(ms)}"`;
    if (!problem) return `${opening}/>`;
    const { kind, message, details } = problem;
    const text = [message, ...details].map(asText).join("\n");
    return `${opening}>\n      <${kind} message="${asText(message)}">${text}</${kind}>\n    </testcase>`;
  };
  return [
    '<?xml version="1.0" encoding="UTF-8"?>',
    `<testsuites ${totals}>`,
    `  <testsuite name="confab check" ${totals} timestamp="${startedAt.toISOString().slice(0, 19)}">`,
    ...cases.map(element),
    "  </testsuite>",
    "</testsuites>\n",
  ].join("\n");
}

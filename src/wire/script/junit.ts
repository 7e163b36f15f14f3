// Writes the results of `confab check` as the XML report that CI systems read, in the form that Ant's JUnit task made
// common. Each script is one test case.

import { UNPRINTABLE, unicodeEscape } from "../../text/escapes.ts";
import type { Safe } from "../secrets/safe.ts";

/** The result of one script. */
export interface TestCase {
  name: string;
  /** How long the script took. */
  ms: number;
  /** Absent if the script passed. A "failure" is a server that strayed from it, and an "error" a script that could not be run. */
  problem?: { kind: "failure" | "error"; message: Safe<string>; details: Safe<string>[] };
}

/** The whole XML document. `totalMs` is not the sum of the cases' times, as scripts can run side by side. */
export function junitReport(cases: TestCase[], totalMs: number, startedAt: Date): string {
  const failures = cases.filter(({ problem }) => problem?.kind === "failure").length;
  const errors = cases.filter(({ problem }) => problem?.kind === "error").length;
  const totals = `tests="${cases.length}" failures="${failures}" errors="${errors}" time="${seconds(totalMs)}"`;
  // The format's timestamp has neither a fraction of a second nor a time zone.
  const timestamp = startedAt.toISOString().slice(0, "YYYY-MM-DDThh:mm:ss".length);

  return [
    '<?xml version="1.0" encoding="UTF-8"?>',
    `<testsuites ${totals}>`,
    `  <testsuite name="confab check" ${totals} timestamp="${timestamp}">`,
    ...cases.map(testCaseElement),
    "  </testsuite>",
    "</testsuites>\n",
  ].join("\n");
}

function testCaseElement({ name, ms, problem }: TestCase): string {
  const opening = `    <testcase classname="confab" name="${escapeXml(name)}" time="${seconds(ms)}"`;
  if (!problem) return `${opening}/>`;

  const { kind, message, details } = problem;
  const body = [message, ...details].map(escapeXml).join("\n");
  return `${opening}>\n      <${kind} message="${escapeXml(message)}">${body}</${kind}>\n    </testcase>`;
}

function seconds(ms: number): string {
  return (ms / 1000).toFixed(3);
}

/**
 * XML 1.0 cannot hold U+FFFE, U+FFFF or most control characters, even as references, and a log viewer might obey the
 * other control characters. So all of those are spelled out, as in \u001b.
 */
function escapeXml(text: string): string {
  const unfit = new RegExp(`${UNPRINTABLE.source}|[\\ufffe\\uffff]`, "gu");
  const printable = text.replace(unfit, (character) => unicodeEscape(character.codePointAt(0) ?? 0));
  return Bun.escapeHTML(printable);
}

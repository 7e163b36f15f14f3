// confab-ncat against Debian's ncat, and confab under the name nc against OpenBSD's. `npm run oracle` runs every case.
import { expect, test } from "bun:test";
import { join } from "node:path";
import fc from "fast-check";
import { ROOT } from "../../scripts/compile.ts";
import { readText } from "../support/basics.ts";
import { needs } from "../support/needs.ts";
import { CASES, compareAll, DIFFERENCES, faultsIn } from "../support/oracle.ts";

const SAMPLE = 48;
const chosen = process.env.CONFAB_ORACLE
  ? CASES
  : fc.sample(fc.shuffledSubarray(CASES, { minLength: SAMPLE, maxLength: SAMPLE }), 1)[0];

for (let from = 0; from < chosen.length; from += SAMPLE) {
  const cases = chosen.slice(from, from + SAMPLE);
  needs(
    "ncat",
    "nc.openbsd",
    "python3",
    "Linux",
  )(`cases ${from + 1} to ${from + cases.length} differ from ncat and nc only as the manual says`, async () => {
    const results = await compareAll(cases);
    const faulty = results
      .map((each) => ({ ...each, faults: faultsIn(each) }))
      .filter(({ faults }) => faults.length > 0);
    expect([results.length, faulty]).toEqual([cases.length, []]);
  });
}

test("each difference that is let pass is a row in docs/ncat.md", () => {
  const page = readText(join(ROOT, "docs/ncat.md"));
  expect(DIFFERENCES.map(([row]) => row).filter((row) => !page.includes(`\n| ${row}`))).toEqual([]);
});

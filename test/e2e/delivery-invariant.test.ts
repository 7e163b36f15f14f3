// The promise of docs/endings.md itself, on drawn cases: exit 0 means that every request was answered exactly once, any
// other exit has a cause, and no run hangs. The parts are in test/support/invariant, and oracle.ts there has the rules.
//
// CONFAB_CASES sets the number of cases, and CONFAB_SEED the seed of the first. Each further case has the next seed.
import { afterAll, expect } from "bun:test";
import { PATIENCE_MS } from "../support/basics.ts";
import { type Case, drawCase } from "../support/invariant/cases.ts";
import { brokenPromise } from "../support/invariant/oracle.ts";
import { type Run, runCase } from "../support/invariant/run.ts";
import { needs } from "../support/needs.ts";
import { BINARY } from "../support/program.ts";

const FIRST_SEED = Number(process.env.CONFAB_SEED ?? 20261221);
const CASES = Number(process.env.CONFAB_CASES ?? 100);
/** A case mostly waits, so this many keep two cores busy. */
const AT_ONCE = 8;
/** Files and output are freed after each test, so a long run is split into tests of this many cases. */
const CASES_PER_TEST = 100;

/** CONFAB_BINARY may name a release that has no --fail. */
const hasFail = Bun.spawnSync([BINARY, "--help"]).stdout.includes("--fail");
const runsByExitCode: Record<string, number> = {};

/** Says what went wrong, and all that is needed to see it again. */
function report(problem: string, { requests, ...drawn }: Case, { args, code, stderr, log }: Run): string {
  const total = (counts: number[]) => counts.reduce((sum, count) => sum + count, 0);
  const work = `read ${total(log.read)}, ran ${total(log.ran)} and answered ${log.answers.length}`;
  return [
    problem,
    `  replay: CONFAB_SEED=${drawn.seed} CONFAB_CASES=1 npm test -- delivery-invariant`,
    `  case: ${JSON.stringify(drawn)}`,
    `  confab ${args.join(" ")}`,
    `  exit ${code}: ${stderr.trim()}`,
    `  peer: ${work} of ${requests.length} requests, on ${log.connections} connections`,
  ].join("\n");
}

/** Takes seeds from the list until it is empty, and returns a report for each case that failed. */
async function workThrough(seeds: number[]): Promise<string[]> {
  const reports: string[] = [];
  while (seeds.length > 0) {
    const drawn = drawCase(seeds.shift());
    drawn.flags.fail &&= hasFail;
    const run = await runCase(drawn);
    runsByExitCode[run.code] = (runsByExitCode[run.code] ?? 0) + 1;
    const problem = brokenPromise(drawn, run);
    if (problem) reports.push(report(problem, drawn, run));
  }
  return reports;
}

for (let done = 0; done < CASES; done += CASES_PER_TEST) {
  const seeds = Array.from({ length: Math.min(CASES_PER_TEST, CASES - done) }, (_, index) => FIRST_SEED + done + index);
  const check = async () => {
    const reports = await Promise.all(Array.from({ length: AT_ONCE }, () => workThrough(seeds)));
    expect(reports.flat().join("\n\n")).toBe("");
  };
  // Each case has a limit of its own, which gives a better report than the test's would.
  const limitMs = (seeds.length + 10) * PATIENCE_MS;
  needs("Linux")(`the exit code tells the truth, for the seeds ${seeds[0]} to ${seeds.at(-1)}`, check, limitMs);
}

afterAll(() => console.log(`runs by exit code: ${JSON.stringify(runsByExitCode)}`));

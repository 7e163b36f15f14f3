// confab check and --check: plays test scripts against a server, and reports which of them held.
//
// Each script gets a connection of its own. All are played, even after one has failed, and the worst result is the
// exit code.

import { writeFile } from "node:fs/promises";
import type { CheckSettings, ScriptSettings, ServiceSettings } from "../../actor/settings.ts";
import { EXIT_LOCAL, EXIT_SCRIPT, Failure, failureOf } from "../../base/failure.ts";
import { formatDuration } from "../../base/units.ts";
import { absoluteOnWindows } from "../../system/file-names.ts";
import { junitReport, type TestCase } from "../../wire/script/junit.ts";
import type { Redactor } from "../../wire/secrets/redactor.ts";
import type { Context } from "../context.ts";
import { Attempts, roleOf, type ServiceFor } from "./attempts.ts";
import type { Role } from "./role.ts";

/** Makes the role that plays the scripts of `role`. */
export function checkRole(context: Context, serviceFor: ServiceFor, role: CheckSettings): Role {
  const attempts = new Attempts(context, serviceFor, role);
  const suite = new CheckSuite(context, attempts, role);
  return roleOf(attempts, () => suite.run());
}

/** Plays the scripts, and collects their results. */
class CheckSuite {
  /** The results, in the order of the scripts, whatever the order in which they finish. */
  private readonly cases: TestCase[] = [];
  private worstExitCode = 0;

  constructor(
    private readonly context: Pick<Context, "settings" | "events" | "redactor">,
    private readonly attempts: Attempts,
    private readonly options: CheckSettings,
  ) {}

  /** Resolves with the exit code. */
  async run(): Promise<number> {
    const startedAt = performance.now();
    const date = new Date();
    await this.checkAll();
    const ms = performance.now() - startedAt;

    const failed = this.cases.filter(({ problem }) => problem).length;
    this.summarise(`${this.cases.length - failed} passed, ${failed} failed (${formatDuration(ms)})`);

    const { junit } = this.options;
    try {
      if (junit) await writeFile(absoluteOnWindows(junit), junitReport(this.cases, ms, date));
    } catch (error) {
      this.context.events.failure(failureOf(error, `cannot write ${junit}`, EXIT_LOCAL));
      return this.worstExitCode || EXIT_LOCAL;
    }
    return this.worstExitCode;
  }

  /** Plays as many scripts side by side as --jobs allows. */
  private async checkAll(): Promise<void> {
    const { scripts, jobs } = this.options;
    // The loops share one iterator, so each script is taken by whichever loop is free first.
    const queue = scripts.entries();
    const takeScripts = async (): Promise<void> => {
      for (const [index, script] of queue) await this.check(script, index);
    };
    await Promise.all(Array.from({ length: Math.min(jobs, scripts.length) }, takeScripts));
  }

  private async check(script: ScriptSettings, index: number): Promise<void> {
    const { scripts, summarises, maxTime } = this.options;
    const startedAt = performance.now();
    const id = scripts.length > 1 ? index + 1 : 0;
    const service = withScript(this.context.settings.service, script);

    let failure = await this.attempts.run({ overrides: { service }, id, quiet: summarises, maxTime });
    // A signal ends a connection cleanly, but a script that it has cut short must not count as passed.
    if (this.attempts.stopped) failure ??= new Failure("stopped before the end of the script");
    const ms = performance.now() - startedAt;

    const problem = failure && junitProblem(failure, this.context.redactor, id);
    this.cases[index] = { name: script.path, ms, problem };
    this.worstExitCode = Math.max(this.worstExitCode, failure?.exitCode ?? 0);
    this.summarise(`${failure ? "FAIL" : "PASS"} ${script.path} (${formatDuration(ms)})`);
  }

  /** Prints a line of the summary, which confab check has and --check has not. */
  private summarise(text: string): void {
    if (this.options.summarises) this.context.events.screenEvent({ kind: "result", text });
  }
}

/** The same service, playing this script. A conversation is the only service that plays scripts. */
function withScript(service: ServiceSettings, script: ScriptSettings): ServiceSettings {
  return service.kind === "conversation" ? { ...service, script } : service;
}

/**
 * Describes a failure for the JUnit report, with the secrets of connection `id` masked. JUnit calls it a "failure" when
 * a test's expectation was not met, and an "error" when the test could not be carried out.
 */
function junitProblem(failure: Failure, redactor: Redactor, id: number): TestCase["problem"] {
  return {
    kind: failure.exitCode === EXIT_SCRIPT ? "failure" : "error",
    message: redactor.message(failure.message, id),
    details: (failure.details ?? []).map((line) => redactor.message(line, id)),
  };
}

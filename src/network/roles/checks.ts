import { writeFile } from "node:fs/promises";
import type { CheckSettings, ScriptSettings, ServiceSettings } from "../../actor/settings.ts";
import { EXIT_LOCAL, EXIT_SCRIPT, Failure, failureOf } from "../../base/failure.ts";
import { formatDuration } from "../../base/units.ts";
import type { TestCase } from "../../wire/script/junit.ts";
import { junitReport } from "../../wire/script/junit.ts";
import type { Safe } from "../../wire/secrets/safe.ts";
import type { Context } from "../context.ts";
import type { ServiceFor } from "./attempts.ts";
import { Attempts, roleOf } from "./attempts.ts";
import type { Role } from "./role.ts";

/** confab check. Every script is played, each on a connection of its own, and the worst result is the exit code. */
export function checks(context: Context, serviceFor: ServiceFor, role: CheckSettings): Role {
  const { scripts, summarises, jobs, maxTime, junit } = role;
  const { events, redactor } = context;
  const attempts = new Attempts(context, serviceFor, role);
  const say = (text: string): void => void (summarises && events.screenEvent({ kind: "result", text }));
  const cases: TestCase[] = [];
  let exitCode = 0;

  const check = async (script: ScriptSettings, index: number): Promise<void> => {
    const [startedAt, id] = [performance.now(), scripts.length > 1 ? index + 1 : 0];
    const outcome = await attempts.run({
      variant: { service: { ...context.settings.service, script } as ServiceSettings },
      id,
      quiet: summarises,
      maxTime,
    });
    // A script that a signal has cut short has not held.
    const failure = outcome ?? (attempts.stopped ? new Failure("stopped before the end of the script") : undefined);
    const ms = performance.now() - startedAt;
    const mask = (text: string): Safe<string> => redactor.message(text, id);
    const kind = failure?.exitCode === EXIT_SCRIPT ? "failure" : "error";
    const problem =
      failure && ({ kind, message: mask(failure.message), details: (failure.details ?? []).map(mask) } as const);
    cases[index] = { name: script.path, ms, problem };
    exitCode = Math.max(exitCode, failure?.exitCode ?? 0);
    say(`${failure ? "FAIL" : "PASS"} ${script.path} (${formatDuration(ms)})`);
  };

  return roleOf(attempts, async () => {
    const [startedAt, date, queue] = [performance.now(), new Date(), scripts.entries()];
    const work = async (): Promise<void> => {
      for (const [index, script] of queue) await check(script, index);
    };
    await Promise.all(Array.from({ length: Math.min(jobs, scripts.length) }, work));
    const [ms, failed] = [performance.now() - startedAt, cases.filter(({ problem }) => problem).length];
    say(`${cases.length - failed} passed, ${failed} failed (${formatDuration(ms)})`);
    try {
      if (junit) await writeFile(junit, junitReport(cases, ms, date));
    } catch (error) {
      events.failure(failureOf(error, `cannot write ${junit}`, EXIT_LOCAL));
      return exitCode || EXIT_LOCAL;
    }
    return exitCode;
  });
}

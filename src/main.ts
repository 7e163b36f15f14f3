// Where both programs, confab and confab-ncat, start. This file and its imports must load under any version of Bun,
// so that a user whose Bun is too old gets a clear message, and not a syntax error.

import { engines } from "../package.json";
import type { Personality } from "./actor/settings.ts";
import { spawnWorker } from "./system/workers.ts";

/** Runs the program, and exits. `personality` says which of the two programs to be. */
export async function main(personality: Personality): Promise<never> {
  if (!Bun.semver.satisfies(Bun.version, engines.bun)) {
    const needed = engines.bun.replace(">=", "");
    console.error(`confab: this needs Bun ${needed} or newer, and is being run by Bun ${Bun.version}`);
    process.exit(2);
  }

  // The network worker is the slowest to start, so it boots while the rest of the program loads.
  const network = spawnWorker("network", environmentWithBunOptions());
  const { dispatchAndExit } = await import("./dispatch.ts");
  return dispatchAndExit(personality, network);
}

/**
 * bin/launch.sh hides BUN_OPTIONS from the Bun that runs confab. The commands that confab runs should still get it, and
 * the network worker runs them all. This gives that worker's environment, or undefined if nothing was hidden.
 */
function environmentWithBunOptions(): Record<string, string> | undefined {
  const saved = process.env.CONFAB_SAVED_BUN_OPTIONS;
  if (saved === undefined) return undefined;
  delete process.env.CONFAB_SAVED_BUN_OPTIONS;
  return { ...process.env, BUN_OPTIONS: saved };
}

// This file must load under any Bun, so that one that is too old is told so.
import { engines } from "../package.json";
import type { Personality } from "./actor/settings.ts";
import { spawnWorker } from "./system/workers.ts";

export async function main(personality: Personality): Promise<never> {
  if (!Bun.semver.satisfies(Bun.version, engines.bun)) {
    const needed = engines.bun.replace(">=", "");
    console.error(`confab: this needs Bun ${needed} or newer, and is being run by Bun ${Bun.version}`);
    process.exit(2);
  }
  // The network worker is the slowest to start, so it boots while the rest of the program loads.
  const network = spawnWorker("network");
  return (await import("./dispatch.ts")).dispatchAndExit(personality, network);
}

import type { Personality } from "./actor/settings.ts";
import { spawnWorker } from "./system/workers.ts";

export async function main(personality: Personality): Promise<never> {
  // The network worker is the slowest to start, so it boots while the rest of the program loads.
  const network = spawnWorker("network");
  return (await import("./dispatch.ts")).dispatchAndExit(personality, network);
}

/** Every worker's entry file. The build compiles each of them into the binary. */
export const WORKERS = {
  network: "src/network/worker.ts",
  transcript: "src/transcript/worker.ts",
  readiness: "src/network/libc/readiness-worker.ts",
};

export function spawnWorker(name: keyof typeof WORKERS): Worker {
  // In the binary a worker's path is relative to the entry points' common root.
  return new Worker(
    Bun.isStandaloneExecutable ? `./${WORKERS[name]}` : new URL(`../../${WORKERS[name]}`, import.meta.url),
  );
}

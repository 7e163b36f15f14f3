// Starts confab's worker threads. A worker's file is found in one way when confab runs from source and in another
// way in the compiled binary, and the rest of the program should not have to know which.

/** Every worker's entry file, relative to the project's root. The build compiles each of them into the binary. */
export const WORKERS = {
  network: "src/network/worker.ts",
  transcript: "src/transcript/worker.ts",
  readiness: "src/system/libc/readiness-worker.ts",
};

/** A worker whose end can be awaited. No worker is meant to end before the process does, so an end is a crash. */
export type WatchedWorker = Worker & {
  /** Resolves with a message for the user. It is a promise so that a caller who asks late still hears of the end. */
  died: Promise<string>;
};

/** Starts a worker, and watches for its end from the first moment. Without `env`, it gets what confab was given. */
export function spawnWorker(name: keyof typeof WORKERS, env?: Record<string, string>): WatchedWorker {
  const path = WORKERS[name];
  // In the binary, a worker's path is relative to the common root of the entry points.
  const entry = Bun.isStandaloneExecutable ? `./${path}` : new URL(`../../${path}`, import.meta.url);
  const worker = new Worker(entry, { env });

  const died = new Promise<string>((resolve) => {
    const report = (cause: string): void => resolve(`the ${name} worker stopped: ${cause}`);
    worker.addEventListener("error", ({ message }) => report(errorTextIn(message)));
    worker.addEventListener("close", () => report("it exited"));
  });
  return Object.assign(worker, { died });
}

/** Bun's report of an uncaught error can have many lines. This picks out the text after "TypeError: " or the like. */
function errorTextIn(report: string): string {
  return /^\w*[eE]rror: (.*)/m.exec(report)?.[1] ?? report;
}

/**
 * A Lua script runs in a child process and not in a worker. That child is confab itself, with this flag as its first
 * argument. The flag is not for users. It is declared here so that confab can test for it without loading Lua.
 */
export const LUA_CHILD_FLAG = "--internal-lua-child";

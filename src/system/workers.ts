/** Every worker's entry file. The build compiles each of them into the binary. */
export const WORKERS = {
  network: "src/network/worker.ts",
  transcript: "src/transcript/worker.ts",
  readiness: "src/system/libc/readiness-worker.ts",
};

/** `died` resolves with the cause, whenever it is asked for. No worker is meant to end before the process does. */
export type WatchedWorker = Worker & { died: Promise<string> };

export function spawnWorker(name: keyof typeof WORKERS): WatchedWorker {
  // In the binary a worker's path is relative to the entry points' common root.
  const worker = new Worker(
    Bun.isStandaloneExecutable ? `./${WORKERS[name]}` : new URL(`../../${WORKERS[name]}`, import.meta.url),
  );
  const died = new Promise<string>((resolve) => {
    const report = (cause: string): void => resolve(`the ${name} worker stopped: ${cause}`);
    worker.addEventListener("error", ({ message }) => report(/^\w*[eE]rror: (.*)/m.exec(message)?.[1] ?? message));
    worker.addEventListener("close", () => report("it exited"));
  });
  return Object.assign(worker, { died });
}

/** The first argument of the child process that runs one connection's Lua script. Not for users. */
export const LUA_CHILD_FLAG = "--internal-lua-child";

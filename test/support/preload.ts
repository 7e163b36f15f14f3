import { afterEach, setDefaultTimeout } from "bun:test";
import fc from "fast-check";
import { cleanUp, PATIENCE_MS } from "./basics.ts";

fc.configureGlobal({
  seed: Number(process.env.CONFAB_SEED ?? 20261221),
  numRuns: Number(process.env.CONFAB_RUNS ?? 300),
});
afterEach(cleanUp);

// A bare `bun test` allows 5 s a test, and forgets a longer default at each new file.
Bun.plugin({
  name: "timeout",
  setup: (build) =>
    build.onLoad({ filter: /\.test\.ts$/ }, async ({ path }) => {
      setDefaultTimeout(2.25 * PATIENCE_MS);
      return { contents: await Bun.file(path).text(), loader: "ts" };
    }),
});

import { afterEach } from "bun:test";
import fc from "fast-check";
import { compile } from "../../scripts/compile.ts";
import { cleanUp } from "./basics.ts";

fc.configureGlobal({
  seed: Number(process.env.CONFAB_SEED ?? 20261221),
  numRuns: Number(process.env.CONFAB_RUNS ?? 300),
});
if (!process.env.CONFAB_BINARY) compile("dist/confab");
afterEach(cleanUp);

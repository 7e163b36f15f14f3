// `npm run test:windows`: builds the Windows binary, and runs the tests of this folder against it under Wine, with
// peers on Linux. Its arguments go to `bun test`. The files end in .wine.ts, so that `npm test` passes them over.
import { existsSync, mkdirSync, rmSync } from "node:fs";
import { homedir } from "node:os";
import { join } from "node:path";
import { compile, ROOT, run } from "../../scripts/compile.ts";
import { PATIENCE_MS } from "../support/basics.ts";

const CACHE = process.env.XDG_CACHE_HOME || join(homedir(), ".cache");
const FOLDER = process.env.CONFAB_WINE_FOLDER || join(CACHE, "confab-wine");

/** Bun for Windows. The binary is built from it, and the tests use it as a Windows program that they can script. */
function fetchRuntime() {
  const folder = join(FOLDER, `bun-${Bun.version}`);
  const runtime = join(folder, "package/bin/bun.exe");
  if (existsSync(runtime)) return runtime;

  mkdirSync(folder, { recursive: true });
  const tarball = run(["npm", "pack", "--silent", `@oven/bun-windows-x64@${Bun.version}`], folder);
  run(["tar", "xzf", tarball], folder);
  rmSync(join(folder, tarball));
  return runtime;
}

if (process.platform !== "linux" || process.arch !== "x64" || process.getuid() !== 0) {
  console.error("This needs root on Linux x64, as it installs Wine in a chroot.");
  process.exit(2);
}

const runtime = fetchRuntime();
const binary = process.env.CONFAB_BINARY ?? join(ROOT, "dist/confab.exe");
if (!process.env.CONFAB_BINARY)
  compile(binary, "windows-x64", ["--target=bun-windows-x64", `--compile-executable-path=${runtime}`]);

const files = [...new Bun.Glob("*.wine.ts").scanSync({ cwd: import.meta.dir, absolute: true })];
const tests = [process.execPath, "test", `--timeout=${2 * PATIENCE_MS}`, ...files, ...process.argv.slice(2)];
const namespaces = ["--mount", "--pid", "--mount-proc", "--kill-child"];
const { exitCode } = Bun.spawnSync(["unshare", ...namespaces, join(import.meta.dir, "wine.sh"), FOLDER, ...tests], {
  cwd: ROOT,
  env: { ...process.env, CONFAB_BINARY: binary, CONFAB_WINDOWS_BUN: runtime },
  stdio: ["ignore", "inherit", "inherit"],
});
process.exit(exitCode ?? 1);

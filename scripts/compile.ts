import { fileURLToPath } from "node:url";
import { WORKERS } from "../src/system/workers.ts";

export const ROOT = fileURLToPath(new URL("..", import.meta.url));

/** Runs a command in the project's root, and returns its stdout. */
export function run(command: string[], cwd = ROOT): string {
  const { success, stdout, stderr } = Bun.spawnSync(command, { cwd });
  if (!success) throw new Error(`${command.join(" ")} failed:\n${stderr}${stdout}`);
  return stdout.toString().trim();
}

function commit(): string {
  try {
    return run(["git", "describe", "--always", "--dirty"]);
  } catch {
    return "unknown";
  }
}

/** --trim is experimental, so it is used only where all of the end-to-end tests run on the result. */
const TRIMMED = "linux-x64";

export function compile(
  outfile: string,
  platform = `${process.platform}-${process.arch}`,
  extraFlags: string[] = [],
): void {
  run([
    process.execPath,
    "build",
    "--compile",
    "--minify",
    "--bytecode",
    // Without this the binary loads its workers from the source tree, and works on this machine alone.
    "--format=esm",
    "--splitting",
    // Code that runs once at the start is not worth compiling; the hot loops get there all the same.
    "--compile-jit-policy=8",
    "--no-compile-autoload-dotenv",
    "--no-compile-autoload-bunfig",
    `--define=BUILD_COMMIT=${JSON.stringify(commit())}`,
    `--outfile=${outfile}`,
    ...(platform === TRIMMED ? ["--trim"] : []),
    ...extraFlags,
    "bin/confab.ts",
    ...Object.values(WORKERS),
  ]);
}

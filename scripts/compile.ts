// Compiles confab and the Bun runtime into one executable, for the build, the release and the end-to-end tests.
import { fileURLToPath } from "node:url";
import { WORKERS } from "../src/system/workers.ts";

/** The project's folder. */
export const ROOT = fileURLToPath(new URL("..", import.meta.url));

/** Runs a command, and returns its stdout. If the command fails, this throws with all that it printed. */
export function run(command: string[], cwd = ROOT): string {
  const { success, stdout, stderr } = Bun.spawnSync(command, { cwd });
  if (!success) throw new Error(`${command.join(" ")} failed:\n${stderr}${stdout}`);
  return stdout.toString().trim();
}

/** The commit that --build-info names. A source tree that is not a git checkout has none. */
function describeCommit(): string {
  try {
    return run(["git", "describe", "--always", "--dirty"]);
  } catch {
    return "unknown";
  }
}

/** This machine's platform, as a release names it. On Linux, Bun reports a version of glibc unless it runs on musl. */
function ownPlatform(): string {
  const platform = `${process.platform}-${process.arch}`;
  if (process.platform !== "linux") return platform;
  const { header } = process.report.getReport() as { header: { glibcVersionRuntime?: string } };
  return header.glibcVersionRuntime ? platform : `${platform}-musl`;
}

/** Bun's --trim shrinks a binary, but is experimental. It is used only where all the tests run on the result. */
const TRIMMED_PLATFORM = "linux-x64";

/** Writes a binary to `outfile`. For another `platform` than this machine's, `extraFlags` must name its runtime. */
export function compile(outfile: string, platform = ownPlatform(), extraFlags: string[] = []): void {
  run([
    process.execPath,
    "build",
    "--compile",
    "--minify",
    "--bytecode",
    // Without this the binary loads its workers from the source tree, and works on this machine alone.
    "--format=esm",
    "--splitting",
    // This makes the JIT wait longer, so that it spends no time on start-up code. Hot loops still get compiled.
    "--compile-jit-policy=8",
    // By default a binary reads the .env of the folder that it starts in, and runs the preload of its bunfig.toml.
    "--no-compile-autoload-dotenv",
    "--no-compile-autoload-bunfig",
    `--define=BUILD_COMMIT=${JSON.stringify(describeCommit())}`,
    `--define=BUILD_PLATFORM=${JSON.stringify(platform)}`,
    `--outfile=${outfile}`,
    ...(platform === TRIMMED_PLATFORM ? ["--trim"] : []),
    ...extraFlags,
    "bin/confab.ts",
    // No import leads to a worker's file, so each is an entry point of its own.
    ...Object.values(WORKERS),
  ]);
}

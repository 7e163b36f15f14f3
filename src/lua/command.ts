import { devNull } from "node:os";
import { fileURLToPath } from "node:url";
import { LUA_CHILD_FLAG } from "./flag.ts";
import { loadScript } from "./interpreter.ts";

/**
 * The command that runs a script: confab itself, in a process of its own, so that a script that blocks
 * or spins holds up nothing and can be killed. A script that does not compile is refused now.
 */
export async function luaCommand(path: string): Promise<string[]> {
  await loadScript(path);
  const fromSource = (): string[] => [
    "--no-env-file",
    `--config=${devNull}`,
    "--no-install",
    fileURLToPath(new URL("../../bin/confab.ts", import.meta.url)),
  ];
  return [process.execPath, ...(Bun.isStandaloneExecutable ? [] : fromSource()), LUA_CHILD_FLAG, path];
}

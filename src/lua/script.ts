import { devNull } from "node:os";
import { fileURLToPath } from "node:url";
import { LuaFactory, LuaReturn, type LuaWasm } from "wasmoon";
import glue from "wasmoon/dist/glue.wasm" with { type: "file" };
import { localFailure } from "../base/failure.ts";
import { LUA_CHILD_FLAG } from "../system/workers.ts";
import { UnicodeStream } from "../text/encoding.ts";
import { readUserFile } from "../text/text-file.ts";
import { useHostFiles, type VirtualFiles } from "./host-files.ts";

export interface Script {
  lua: LuaWasm;
  /** Its stack holds the compiled script. */
  state: number;
}

/** Only Lua's C API is used: wasmoon's own string conversion corrupts binary data. */
export async function loadScript(path: string): Promise<Script> {
  const unicode = new UnicodeStream();
  const text = readUserFile("Lua script", path, (bytes) => Buffer.concat([unicode.push(bytes), unicode.flush()]));
  // As the lua command does, pass over a #! line.
  const source = text[0] === 0x23 ? Buffer.concat([Buffer.from("--"), text]) : text;
  const lua = await new LuaFactory(glue, process.env as Record<string, string>).getLuaModule();
  const state = lua.luaL_newstate();
  lua.luaL_openlibs(state);
  const memory = lua.module as unknown as { _malloc(size: number): number; HEAPU8: Uint8Array };
  const pointer = memory._malloc(source.length + 1);
  memory.HEAPU8.set(source, pointer);
  if (lua.luaL_loadbufferx(state, pointer, source.length, `@${path}`, "t") !== LuaReturn.Ok) {
    throw localFailure(`cannot run Lua script: ${lua.lua_tolstring(state, -1, null)}`);
  }
  return { lua, state };
}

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

/** Runs a script with this process's stdin and stdout as its own, and returns the exit code. */
export async function runLua(path: string): Promise<number> {
  const { lua, state } = await loadScript(path);
  useHostFiles((lua.module as unknown as { FS: VirtualFiles }).FS);
  // A peer waits for each answer, so none may sit in a buffer.
  lua.luaL_loadstring(state, "io.stdout:setvbuf('no')");
  lua.lua_callk(state, 0, 0, 0, null);
  try {
    const failed = lua.lua_pcallk(state, 0, 0, 0, 0, null) !== LuaReturn.Ok;
    if (failed) throw localFailure(`Lua script failed: ${lua.lua_tolstring(state, -1, null)}`);
    // This flushes the files that the script left open.
    lua.lua_close(state);
    return 0;
  } catch (error) {
    // os.exit arrives as an exception.
    if (error instanceof Object && "status" in error) return Number(error.status);
    throw error;
  }
}

import { LuaReturn } from "wasmoon";
import { localFailure } from "../base/failure.ts";
import { useHostFiles, type VirtualFiles } from "./host-files.ts";
import { loadScript } from "./interpreter.ts";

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

import { LuaFactory, LuaReturn, type LuaWasm } from "wasmoon";
import glue from "wasmoon/dist/glue.wasm" with { type: "file" };
import { localFailure } from "../base/failure.ts";
import { UnicodeStream } from "../text/encoding.ts";
import { readUserFile } from "../text/text-file.ts";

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

// Runs a user's Lua script, for --lua-exec. As under Ncat, the script talks to the peer through its stdin and stdout.
// Each connection gets a child process, so that a script that blocks or spins holds up nothing and can be killed. The
// child is confab itself: `luaCommand` gives its command line, and `runLua` is what it then does.
//
// Lua 5.4 comes from the wasmoon package. Only Lua's C API is used, because wasmoon's own conversion of strings
// corrupts binary data.

import { devNull } from "node:os";
import { fileURLToPath } from "node:url";
import { LuaFactory, LuaReturn, type LuaWasm } from "wasmoon";
import glue from "wasmoon/dist/glue.wasm" with { type: "file" };
import { localFailure } from "../base/failure.ts";
import { LUA_CHILD_FLAG } from "../system/workers.ts";
import { UnicodeStream } from "../text/encoding.ts";
import { readUserFile } from "../text/text-file.ts";
import { useHostFiles, type VirtualFiles } from "./host-files.ts";

/** A Lua interpreter with a script that is ready to run. */
interface CompiledLua {
  /** The functions of Lua's C API. */
  lua: LuaWasm;
  /** The `lua_State` pointer that those functions take. The compiled script is on top of its stack. */
  state: number;
}

/** The parts of the Emscripten module under wasmoon that are used here. */
interface EmscriptenModule {
  _malloc(size: number): number;
  HEAPU8: Uint8Array;
  FS: VirtualFiles;
}

/** In Lua's C API, this index means the top of the stack, where a failed call leaves its message. */
const STACK_TOP = -1;
/** The mode in which `luaL_loadbufferx` takes source code, and refuses precompiled bytecode. */
const TEXT_ONLY = "t";

/** The command that runs a script in a child process. A script that does not compile is refused now, at start-up. */
export async function luaCommand(path: string): Promise<string[]> {
  await compile(path);
  if (Bun.isStandaloneExecutable) return [process.execPath, LUA_CHILD_FLAG, path];

  // From source, the executable is Bun. These flags keep it from reading the current folder's .env and bunfig.toml,
  // and from installing packages.
  const bunFlags = ["--no-env-file", `--config=${devNull}`, "--no-install"];
  const entry = fileURLToPath(new URL("../../bin/confab.ts", import.meta.url));
  return [process.execPath, ...bunFlags, entry, LUA_CHILD_FLAG, path];
}

/** Runs a script with this process's stdin and stdout as its own, and returns the exit code. */
export async function runLua(path: string): Promise<number> {
  const { lua, state } = await compile(path);
  useHostFiles(emscriptenOf(lua).FS);

  // A peer waits for each answer, so no output may sit in a buffer.
  lua.luaL_loadstring(state, "io.stdout:setvbuf('no')");
  lua.lua_callk(state, 0, 0, 0, null);

  try {
    const status = lua.lua_pcallk(state, 0, 0, 0, 0, null);
    if (status !== LuaReturn.Ok) throw localFailure(`Lua script failed: ${lua.lua_tolstring(state, STACK_TOP, null)}`);
    // This flushes the files that the script left open.
    lua.lua_close(state);
    return 0;
  } catch (error) {
    // When the script calls os.exit, Emscripten throws an object that has the exit code.
    if (error instanceof Object && "status" in error) return Number(error.status);
    throw error;
  }
}

async function compile(path: string): Promise<CompiledLua> {
  const source = readSource(path);

  const factory = new LuaFactory(glue, process.env as Record<string, string>);
  const lua = await factory.getLuaModule();
  const state = lua.luaL_newstate();
  lua.luaL_openlibs(state);

  const emscripten = emscriptenOf(lua);
  const sourcePointer = emscripten._malloc(source.length + 1);
  emscripten.HEAPU8.set(source, sourcePointer);

  // The "@" tells Lua that the name is that of a file, for its error messages.
  const status = lua.luaL_loadbufferx(state, sourcePointer, source.length, `@${path}`, TEXT_ONLY);
  if (status !== LuaReturn.Ok)
    throw localFailure(`cannot run Lua script: ${lua.lua_tolstring(state, STACK_TOP, null)}`);
  return { lua, state };
}

/** Reads a script as bytes, because a Lua string may hold any bytes. */
function readSource(path: string): Buffer {
  const unicode = new UnicodeStream();
  const source = readUserFile("Lua script", path, (bytes) => Buffer.concat([unicode.push(bytes), unicode.flush()]));

  // The `lua` command passes over a first line such as #!/usr/bin/lua. Making it a comment keeps the line numbers.
  const hasShebang = source[0] === "#".charCodeAt(0);
  return hasShebang ? Buffer.concat([Buffer.from("--"), source]) : source;
}

function emscriptenOf(lua: LuaWasm): EmscriptenModule {
  return lua.module as unknown as EmscriptenModule;
}

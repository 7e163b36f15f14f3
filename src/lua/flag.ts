/** The first argument of the child process that runs one connection's Lua script. Not for users. */
export const LUA_CHILD_FLAG = "--internal-lua-child";

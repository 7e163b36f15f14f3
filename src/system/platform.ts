import type { dlopen, FFIFunction } from "bun:ffi";

/** Whether the paths that need Linux may be taken. CONFAB_PORTABLE turns them off, so that tests can run without. */
export const LINUX: boolean = process.platform === "linux" && !process.env.CONFAB_PORTABLE;

export type Calls<Symbols extends Record<string, FFIFunction>> = ReturnType<typeof dlopen<Symbols>>["symbols"];

/** Calls that confab can do without. They are loaded when first asked for, and are null off Linux or without glibc. */
export function optionalLibc<const Symbols extends Record<string, FFIFunction>>(
  symbols: Symbols,
): () => Calls<Symbols> | null {
  let calls: Calls<Symbols> | null | undefined;
  return () => {
    try {
      if (calls === undefined)
        calls = LINUX ? (require("bun:ffi").dlopen as typeof dlopen)("libc.so.6", symbols).symbols : null;
    } catch {
      calls = null;
    }
    return calls;
  };
}

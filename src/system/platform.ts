import type { dlopen, FFIFunction } from "bun:ffi";
import { readFileSync } from "node:fs";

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

// What this process inherited, as Linux shows it. Elsewhere each answer is the ordinary one.

/** The kernel announces no return to the foreground. */
const FOREGROUND_POLL_MS = 100;

function own(file: string): string {
  try {
    return LINUX ? readFileSync(`/proc/self/${file}`, "latin1") : "";
  } catch {
    return "";
  }
}

/** As nohup leaves SIGHUP. To be asked before any handler is set. */
export function ignoredSignals(): (signal: number) => boolean {
  const mask = BigInt(`0x${/^SigIgn:\s*(\w+)/m.exec(own("status"))?.[1] ?? 0}`);
  return (signal) => ((mask >> BigInt(signal - 1)) & 1n) === 1n;
}

/** A process in the background is stopped if it reads its terminal or sets the terminal's mode. */
export function inBackground(): boolean {
  const stat = own("stat");
  const [, , group, , , foreground = "-1"] = stat.slice(stat.lastIndexOf(")") + 2).split(" ");
  return Number(foreground) > 0 && foreground !== group;
}

export async function foreground(): Promise<void> {
  while (inBackground()) await Bun.sleep(FOREGROUND_POLL_MS);
}

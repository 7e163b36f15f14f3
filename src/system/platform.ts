// confab does some things better on Linux, through libc and /proc, and must still run everywhere else. This file says
// whether the Linux ways are available. It also answers two questions about this process that only /proc can answer.

import type { dlopen, FFIFunction } from "bun:ffi";
import { readFileSync } from "node:fs";

/** Whether code that needs Linux may run. Tests set CONFAB_PORTABLE to try on Linux what other systems would do. */
export const LINUX: boolean = process.platform === "linux" && !process.env.CONFAB_PORTABLE;

/**
 * The name under which to load the C library. It is glibc's, and serves for musl too: musl's loader is its libc, and
 * answers with itself for any name that begins with "libc.". The two agree on every constant and structure that confab
 * uses, and test/e2e/musl-headers.test.ts checks that they do.
 */
export const LIBC = "libc.so.6";

/** The functions that bun:ffi makes from a table of C signatures. */
export type LibcCalls<Symbols extends Record<string, FFIFunction>> = ReturnType<typeof dlopen<Symbols>>["symbols"];

/**
 * Declares libc calls that confab can do without. The function that this returns gives the calls, or null off Linux
 * or if libc lacks one. It loads them when it is first called, so a run that never needs them starts no slower.
 */
export function optionalLibc<const Symbols extends Record<string, FFIFunction>>(
  symbols: Symbols,
): () => LibcCalls<Symbols> | null {
  let calls: LibcCalls<Symbols> | null | undefined;
  return () => {
    if (calls === undefined) calls = tryLoadLibc(symbols);
    return calls;
  };
}

function tryLoadLibc<Symbols extends Record<string, FFIFunction>>(symbols: Symbols): LibcCalls<Symbols> | null {
  if (!LINUX) return null;
  try {
    const ffi: { dlopen: typeof dlopen } = require("bun:ffi");
    return ffi.dlopen(LIBC, symbols).symbols;
  } catch {
    return null;
  }
}

/** Reads a file in /proc/self. Returns "" if there is no such file, and the callers then give the ordinary answer. */
function readOwnProcFile(name: string): string {
  if (!LINUX) return "";
  try {
    return readFileSync(`/proc/self/${name}`, "latin1");
  } catch {
    return "";
  }
}

/**
 * Returns a test of whether confab was started with a signal ignored, as nohup leaves SIGHUP. Call this before any
 * handler is set, because a handler replaces what was inherited. Off Linux, no signal counts as ignored.
 */
export function ignoredSignals(): (signal: number) => boolean {
  // SigIgn is a mask in hexadecimal, whose lowest bit stands for signal 1.
  const hexMask = /^SigIgn:\s*(\w+)/m.exec(readOwnProcFile("status"))?.[1] ?? "0";
  const mask = BigInt(`0x${hexMask}`);
  return (signal) => ((mask >> BigInt(signal - 1)) & 1n) === 1n;
}

/**
 * Whether confab is a background job of a shell. The kernel stops such a job if it reads its terminal or sets the
 * terminal's mode. Off Linux, the answer is always no.
 */
export function inBackground(): boolean {
  // proc(5) gives the format: "pid (command) state ppid pgrp session tty_nr tpgid ...". The command may hold spaces
  // and parentheses. tpgid is the terminal's foreground group, or -1 if there is no terminal.
  const stat = readOwnProcFile("stat");
  const fields = stat.slice(stat.lastIndexOf(")") + 2).split(" ");
  const ownGroup = fields[2];
  const foregroundGroup = fields[5] ?? "-1";
  return Number(foregroundGroup) > 0 && foregroundGroup !== ownGroup;
}

/**
 * The kernel does not tell a running job that it has come to the foreground, so confab polls. A shorter time would
 * answer `fg` sooner, and wake a background job more often.
 */
const FOREGROUND_POLL_MS = 100;

/** Resolves once confab is in the foreground, and so may use its terminal. */
export async function untilForeground(): Promise<void> {
  while (inBackground()) await Bun.sleep(FOREGROUND_POLL_MS);
}

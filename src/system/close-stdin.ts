// Closes stdin while confab goes on running.

import { closeSync, openSync } from "node:fs";
import { optionalLibc } from "./platform.ts";

const STDIN = 0;

const loadLibc = optionalLibc({ dup2: { args: ["i32", "i32"], returns: "i32" } });

/**
 * Puts the null device in the place of stdin. The number must not stay free, or the next socket would get it. Another
 * thread can open a socket at any moment, so the swap is made in one call where libc is at hand.
 */
export function closeStdin(): void {
  const { devNull } = process.getBuiltinModule("node:os");
  const libc = loadLibc();
  if (!libc) {
    closeSync(STDIN);
    openSync(devNull, "r");
    return;
  }

  const nothing = openSync(devNull, "r");
  libc.dup2(nothing, STDIN);
  closeSync(nothing);
}

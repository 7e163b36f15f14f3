type Kernel = typeof import("./kernel.ts");

/** This many bytes in a second are a flood. */
const FLOOD_BYTES = 1 << 16;

let kernel: Kernel | null | undefined;
let [recentBytes, since] = [0, 0];

/** The kernel, once a flood has begun. Until then loading it would only slow the start. */
export function kernelFor(bytes: number): Kernel | null | undefined {
  if (kernel !== undefined) return kernel;
  if (performance.now() - since > 1000) [recentBytes, since] = [0, performance.now()];
  recentBytes += bytes;
  try {
    if (recentBytes >= FLOOD_BYTES) kernel = require("./kernel.ts") as Kernel;
  } catch {
    // A processor without SIMD still has the plain versions.
    kernel = null;
  }
  return kernel;
}

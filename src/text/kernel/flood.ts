// Decides when to load the kernel, a WebAssembly module that counts and formats lines faster than plain code can.
// Compiling the module would slow the start of every session, and only a flood of traffic repays that cost.

type Kernel = typeof import("./kernel.ts");

/**
 * This many bytes within one window are a flood. The figure is a choice: far above typing, far below a bulk transfer.
 */
const FLOOD_BYTES = 1 << 16;
const WINDOW_MS = 1000;

/** Undefined until a flood begins, and null if the kernel could not be loaded then. */
let kernel: Kernel | null | undefined;
let windowStartMs = 0;
let bytesInWindow = 0;

/**
 * Notes that the caller is about to work on this many bytes. Returns the kernel if a flood has ever begun in this
 * thread. When it returns no kernel, the caller does the work in plain code.
 */
export function kernelFor(bytes: number): Kernel | null | undefined {
  if (kernel !== undefined) return kernel;

  if (performance.now() - windowStartMs > WINDOW_MS) {
    windowStartMs = performance.now();
    bytesInWindow = 0;
  }
  bytesInWindow += bytes;
  if (bytesInWindow >= FLOOD_BYTES) kernel = loadKernel();
  return kernel;
}

function loadKernel(): Kernel | null {
  try {
    return require("./kernel.ts") as Kernel;
  } catch {
    // The module does not compile on a processor without SIMD.
    return null;
  }
}

// `npm run kernel`: compiles the AssemblyScript that formats lines with SIMD instructions into WebAssembly, and writes
// that as a TypeScript module. The module is kept in git, so that an install from a git URL needs no compiler.

import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { ROOT, run } from "./compile.ts";

const COMPILER = "node_modules/assemblyscript/bin/asc.js";
const SOURCE = "src/text/kernel/assembly.ts";
const WASM = "dist/kernel.wasm";
/** The kernel allocates nothing, so it takes the stub runtime, which has no garbage collector. */
const FLAGS = ["-O3", "--enable", "simd", "--runtime", "stub"];

/** Where the generated module is kept. */
export const BINARY_PATH = join(ROOT, "src/text/kernel/binary.ts");

/** Compiles the kernel, and returns the text of the module. A test compares this with the file in git. */
export function compiledKernel(): string {
  run([process.execPath, COMPILER, SOURCE, ...FLAGS, "-o", WASM]);
  const base64 = readFileSync(join(ROOT, WASM), "base64");
  return `// Made from assembly.ts by \`npm run kernel\`.\nexport const BINARY =\n  "${base64}";\n`;
}

if (import.meta.main) writeFileSync(BINARY_PATH, compiledKernel());

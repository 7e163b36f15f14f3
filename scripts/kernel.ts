// Compiles the SIMD kernel. The result is kept in git, so that an install from a git URL needs no compiler.
import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { ROOT, run } from "./compile.ts";

const COMPILER = "node_modules/assemblyscript/bin/asc.js";
const FLAGS = ["-O3", "--enable", "simd", "--runtime", "stub"];
export const BINARY_PATH = join(ROOT, "src/text/kernel/binary.ts");

export function compiledKernel(): string {
  run([process.execPath, COMPILER, "src/text/kernel/assembly.ts", ...FLAGS, "-o", "dist/kernel.wasm"]);
  const base64 = readFileSync(join(ROOT, "dist/kernel.wasm"), "base64");
  return `// Made from assembly.ts by \`npm run kernel\`.\nexport const BINARY =\n  "${base64}";\n`;
}

if (import.meta.main) writeFileSync(BINARY_PATH, compiledKernel());

// Runs a musl binary on Debian. Debian has musl, but no libstdc++ for it, and Bun needs a few dozen functions of that.
// So a stand-in is linked against musl from Debian's static libstdc++. On Alpine it is `apk add libstdc++`.
import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { run } from "../../scripts/compile.ts";

export const MUSL_GCC = "x86_64-linux-musl-gcc";

/** Returns a folder to give as LD_LIBRARY_PATH, with a libstdc++ that has what `binary` imports. */
export function muslLibraries(binary) {
  const folder = mkdtempSync(join(tmpdir(), "cf-musl-"));
  process.on("exit", () => rmSync(folder, { recursive: true }));

  const imports = run(["nm", "--dynamic", "--undefined-only", binary]).match(/(?<=U )(?:_Z|__cxa_|__once_)\w+/g);
  run([
    MUSL_GCC,
    "-shared",
    "-fPIC",
    ...imports.map((name) => `-Wl,--undefined=${name}`),
    join(import.meta.dir, "musl-shim.c"),
    run(["gcc", "-print-file-name=libstdc++.a"]),
    "-o",
    join(folder, "libstdc++.so.6"),
  ]);
  return folder;
}

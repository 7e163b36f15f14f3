import { readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { packages } from "../package-lock.json";
import { ROOT } from "./compile.ts";

/** The licence of confab and of all that its binaries hold. */
export function licences(): string {
  const section = (title: string, text: string): string => `${"=".repeat(72)}\n${title}\n\n${text.trim()}\n\n`;
  const read = (...path: string[]): string => readFileSync(join(ROOT, ...path), "utf8");
  const bundled = Object.entries(packages).filter(([, entry]) => !("dev" in entry));
  const own = bundled.map(([folder, { version }]) => {
    const file = readdirSync(join(ROOT, folder)).find((name) => /^licen[cs]e/i.test(name));
    if (!file) throw new Error(`${folder} has no licence file`);
    return section(`${folder.replace(/.*node_modules\//, "") || "confab"} ${version}`, read(folder, file));
  });
  const mitTerms = read("LICENSE").replace(/.*?(?=Permission)/s, "");
  return [
    ...own,
    section("Lua 5.4, inside wasmoon", `Copyright (C) 1994-2023 Lua.org, PUC-Rio.\n\n${mitTerms}`),
    section(`Bun ${Bun.version}`, read("node_modules/bun-types/docs/project/license.mdx")),
  ].join("");
}

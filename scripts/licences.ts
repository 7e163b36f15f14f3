// A binary holds other people's code, whose licences must be passed on with it. This file gathers them.
import { readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { packages } from "../package-lock.json";
import { ROOT } from "./compile.ts";

/** The licences of confab and of all that its binaries hold, as one text. */
export function licences(): string {
  // The lock file lists every package by its folder, and confab itself under "".
  const bundled = Object.entries(packages).filter(([, entry]) => !("dev" in entry));
  const packageSections = bundled.map(([folder, { version }]) => packageSection(folder, version));

  // wasmoon has Lua compiled into it. Lua is under the MIT licence, as confab is, so the terms are taken from ours.
  const mitTerms = read("LICENSE").replace(/.*?(?=Permission)/s, "");
  return [
    ...packageSections,
    section("Lua 5.4, inside wasmoon", `Copyright (C) 1994-2023 Lua.org, PUC-Rio.\n\n${mitTerms}`),
    section(`Bun ${Bun.version}`, read("node_modules/bun-types/docs/project/license.mdx")),
  ].join("");
}

function packageSection(folder: string, version: string): string {
  const file = readdirSync(join(ROOT, folder)).find((name) => /^licen[cs]e/i.test(name));
  if (!file) throw new Error(`${folder} has no licence file`);

  const name = folder.replace(/.*node_modules\//, "") || "confab";
  return section(`${name} ${version}`, read(folder, file));
}

function section(title: string, text: string): string {
  return `${"=".repeat(72)}\n${title}\n\n${text.trim()}\n\n`;
}

function read(...path: string[]): string {
  return readFileSync(join(ROOT, ...path), "utf8");
}

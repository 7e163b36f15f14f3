// Runs Windows programs in the Wine that wine.sh has started.
import { copyFileSync, linkSync, mkdirSync, mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { basename, dirname, join } from "node:path";
import { onCleanUp, readText } from "../support/basics.ts";
import { BINARY, Program } from "../support/program.ts";

const ROOT = process.env.CONFAB_WINE_ROOT;
const DRIVE = "/prefix/drive_c";
const BIN = join(ROOT, DRIVE, "bin");
export const CONFAB = String.raw`C:\bin\confab.exe`;
/** Bare Bun, which is on the PATH of Windows too. */
export const BUN = String.raw`C:\bin\bun.exe`;

mkdirSync(BIN, { recursive: true });
copyFileSync(BINARY, join(BIN, "confab.exe"));
copyFileSync(process.env.CONFAB_WINDOWS_BUN, join(BIN, "bun.exe"));

const WINE_ENV = { WINEPREFIX: "/prefix", WINEDEBUG: "-all", WINEPATH: String.raw`C:\bin` };

/** A new folder on drive C, in which its programs start. It is removed after the test. */
export class Folder {
  /** `files` has the contents of each file, by its path. */
  constructor(files = {}) {
    this.onLinux = mkdtempSync(join(ROOT, DRIVE, "test-"));
    this.onWindows = `C:\\${basename(this.onLinux)}`;
    onCleanUp(() => rmSync(this.onLinux, { recursive: true, force: true }));
    for (const [name, contents] of Object.entries(files)) writeFileSync(this.newPath(name), contents);
  }

  path(name) {
    return join(this.onLinux, name);
  }

  newPath(name) {
    mkdirSync(dirname(this.path(name)), { recursive: true });
    return this.path(name);
  }

  read(name) {
    return readText(this.path(name));
  }

  /** Puts confab.exe or bun.exe here, under another name. */
  install(program, name) {
    linkSync(join(BIN, program), this.newPath(name));
  }

  program(argv, options) {
    const wine = ["chroot", ROOT, "env", "-C", join(DRIVE, basename(this.onLinux)), "wine"];
    return new Program([...wine, ...argv], { ...options, env: { ...WINE_ENV, ...options?.env } });
  }

  start(args, options) {
    return this.program([CONFAB, ...args], options);
  }

  run(args, options) {
    return this.start(args, { input: "", ...options }).done();
  }

  /** Runs the lines as a .bat file. */
  batch(...lines) {
    writeFileSync(this.path("job.bat"), ["@echo off", ...lines, ""].join("\r\n"));
    return this.program(["cmd", "/c", "job.bat"], { input: "" }).done();
  }
}

// The rules for paths and file names that differ on Windows. Each takes the platform as an argument and does no I/O of
// its own, so that those of Windows can be tested anywhere.

import type { win32 } from "node:path";

/** A value of `process.platform`. */
export type Platform = NodeJS.Platform;

/** The names that Windows keeps for devices, in any folder, and the \\.\ namespace of devices and pipes. */
const WINDOWS_DEVICE = /^[\\/]{2}\.[\\/]|(?:^|[\\/:])(?:NUL|CON|CONIN\$|CONOUT\$|PRN|AUX|COM[1-9]|LPT[1-9]):?$/i;

/** node:path with the rules of Windows. It is loaded on demand, as this file is on the way of every start. */
export function windowsPath(): typeof win32 {
  return process.getBuiltinModule("node:path").win32;
}

/** The name under which a program was run, with no folder or .exe. On Windows, which ignores case, in lower case. */
export function programName(argv0: string, platform: Platform): string {
  const path = platform === "win32" ? argv0.toLowerCase() : argv0;
  return path.replace(/^.*[\\/]/s, "").replace(/\.exe$/, "");
}

/** Whether a path names a device such as /dev/null or NUL, which several writers can share. */
export function isDevice(path: string, platform: Platform): boolean {
  return platform === "win32" ? WINDOWS_DEVICE.test(path) : path.startsWith("/dev/");
}

/** A text that is equal for two spellings of one path. `folder` is the current folder. Links are not followed. */
export function pathIdentity(path: string, folder: string, platform: Platform): string {
  if (platform === "win32") return windowsPath().resolve(folder, path).toLowerCase();
  return process.getBuiltinModule("node:path").posix.resolve(folder, path);
}

/** What `expandWildcards` needs to know of the disk. */
export interface Folders {
  /** The names in a folder, or none if there is no such folder. */
  namesIn(folder: string): string[];
  exists(path: string): boolean;
}

/**
 * The paths that a name with * or ? stands for, in order of name. A POSIX shell has expanded these already, but cmd.exe
 * and PowerShell leave that to the program. As in a POSIX shell, a name that matches nothing stands for itself.
 */
export function expandWildcards(name: string, platform: Platform, folders: Folders): string[] {
  if (platform !== "win32") return [name];
  // The ? of a long path, as in \\?\C:\logs, is no wildcard.
  const [root = ""] = /^(?:[\\/]{2}\?[\\/])?(?:[a-z]:)?/i.exec(name) ?? [];
  const rest = name.slice(root.length);
  if (!/[*?]/.test(rest)) return [name];

  let paths = [root];
  // The pieces are the names between the separators, and the separators themselves.
  for (const piece of rest.split(/([\\/])/)) {
    paths = paths.flatMap((parent) => namesFor(piece, parent, folders).map((child) => parent + child));
  }
  const found = paths.filter((path) => folders.exists(path));
  return found.length > 0 ? found : [name];
}

function namesFor(piece: string, parent: string, folders: Folders): string[] {
  if (!/[*?]/.test(piece)) return [piece];
  // On Windows, *.* has always meant every name, with a dot or without.
  const pattern = piece === "*.*" ? "*" : piece;
  const names = folders.namesIn(parent || ".").filter((name) => matchesWildcards(pattern, name));
  return names.sort((a, b) => (a.toLowerCase() < b.toLowerCase() ? -1 : 1));
}

/** Ignores case. Only the latest * is ever tried again, so a pattern with many of them is still quick. */
export function matchesWildcards(pattern: string, name: string): boolean {
  const wanted = [...pattern.toLowerCase()];
  const given = [...name.toLowerCase()];
  let wantedAt = 0;
  let givenAt = 0;
  let star: { wantedAfter: number; givenAfter: number } | undefined;

  while (givenAt < given.length) {
    if (wanted[wantedAt] === "*") {
      wantedAt++;
      star = { wantedAfter: wantedAt, givenAfter: givenAt };
    } else if (wanted[wantedAt] === "?" || wanted[wantedAt] === given[givenAt]) {
      wantedAt++;
      givenAt++;
    } else if (star) {
      star.givenAfter++;
      wantedAt = star.wantedAfter;
      givenAt = star.givenAfter;
    } else {
      return false;
    }
  }
  return wanted.slice(wantedAt).every((character) => character === "*");
}

/** A file's name, or a dated pattern, in the form in which names are compared. Fields such as %Y keep their case. */
export function comparableName(name: string, platform: Platform): string {
  if (platform !== "win32") return name;
  return name.replace(/(%[YmdH%])|[^%]+/g, (text, field) => (field ? text : text.toLowerCase()));
}

// One name on the command line can stand for many files. A dated pattern such as irc-%Y-%m-%d.jsonl names a file for
// each day, and logrotate renames and compresses each file, to irc.jsonl.1 or irc.jsonl-20260301.gz. This file finds
// those files by their names.
import { existsSync, readdirSync, statSync } from "node:fs";
import { basename, dirname, join, parse, resolve } from "node:path";
import { datedPath, datedPattern } from "../base/dates.ts";
import { EXIT_LOCAL, failureOf } from "../base/failure.ts";
import { comparableName, expandWildcards } from "../base/paths.ts";
import { kinshipOf, uncompressedName } from "./rotated-names.ts";

/** A rotation's number before a path's extension or at its end, or a date anywhere, with an hour or a count after it. */
const NUMBER_OR_DATE = /\.\d+(?=(?:\.[a-z]+)?$)|[-_.]?\d{4}([-_/.]?)\d\d\1\d\d(?:[-_T/]?\d+)?/g;

/** The digits that a pattern's %Y, %m, %d and %H stand for in one path, each under its letter. */
export type DateFields = Record<string, string>;

/** A file that a name on the command line stands for. */
export interface NamedFile {
  path: string;
  /** Empty unless the name is a dated pattern. */
  date: DateFields;
  /** The name may be that of a rotation or of something else, so the contents must decide. */
  isGuess?: boolean;
}

/** Whether a name is a dated pattern. If a file has that very name, percent signs and all, then that file is meant. */
export function isDatedPattern(name: string): boolean {
  return /%[YmdH]/.test(name) && !existsSync(name);
}

/**
 * Whether a path is stdin, or anything else that is not a regular file. A missing file is no pipe, because a rotation
 * leaves the path empty for a while.
 */
export function isPipe(path: string): boolean {
  return path === "-" || statSync(path, { throwIfNoEntry: false })?.isFile() === false;
}

/** A path without its date, rotation number and compression suffix, which is the same for all files of a transcript. */
export function familyOf(path: string): string {
  return uncompressedName(path).replace(NUMBER_OR_DATE, "");
}

/**
 * The files that a dated pattern names, and their rotations, oldest first. `onLookalike` is told of each file whose
 * name is a match with something else in it, such as .bak. Such a file is left out.
 */
export function filesMatching(pattern: string, onLookalike: (path: string) => void): NamedFile[] {
  const { root } = parse(pattern);
  const separator = process.platform === "win32" ? /[\\/]/ : "/";
  const folderPatterns = pattern.slice(root.length).split(separator);
  const filePattern = folderPatterns.pop() ?? "";

  let folders: NamedFile[] = [{ path: root, date: {} }];
  for (const folderPattern of folderPatterns) folders = matchingFolders(folders, folderPattern);

  return matchingFiles(folders, comparable(filePattern), onLookalike).sort(oldestFirst);
}

/** The files that logrotate has made of this file. */
export function rotationsOf(path: string): NamedFile[] {
  const folder = dirname(path);
  const ownName = basename(path);
  const log = { head: "", tail: ownName };
  const names = new Set(namesIn(folder));

  const rotations: NamedFile[] = [];
  for (const name of names) {
    const kinship = name === ownName ? undefined : kinshipOf(name, log, names);
    // With no date to go by, words inside the name make it another log's, as irc-ops-2026-03-01.jsonl is.
    const isGuess = kinship === "likely rotation" && name.startsWith(ownName);
    const isSure = kinship === "same" || kinship === "rotation";
    if (isSure || isGuess) rotations.push({ path: join(folder, name), date: {}, isGuess });
  }
  return rotations;
}

/** Goes one level down from each parent. A pattern can have date fields in its folders too, as in %Y/%m/%d.jsonl. */
function matchingFolders(parents: NamedFile[], pattern: string): NamedFile[] {
  if (!pattern.includes("%")) return parents.map(({ path, date }) => ({ path: join(path, pattern), date }));

  const dateIn = datedPattern(comparable(pattern));
  const folders: NamedFile[] = [];
  for (const parent of parents) {
    for (const name of namesIn(parent.path || ".")) {
      const date = dateIn(comparable(name));
      if (date) folders.push(childOf(parent, name, date));
    }
  }
  return folders;
}

function matchingFiles(folders: NamedFile[], pattern: string, onLookalike: (path: string) => void): NamedFile[] {
  // Each date field has a fixed width, so the head is equally long in all the names that the pattern makes.
  const lastField = [...pattern.matchAll(/%[YmdH%]/g)].findLast(([field]) => field !== "%%");
  const headPattern = lastField ? pattern.slice(0, lastField.index + "%d".length) : "";
  const headLength = datedPath(headPattern, 0).length;
  const tail = datedPath(pattern.slice(headPattern.length), 0);
  const dateIn = datedPattern(headPattern);

  const files: NamedFile[] = [];
  for (const folder of folders) {
    const names = namesIn(folder.path || ".");
    const neighbours = new Set(names.map(comparable));
    for (const name of names) {
      const head = comparable(name).slice(0, headLength);
      const date = dateIn(head);
      const kinship = date && kinshipOf(comparable(name), { head, tail }, neighbours);
      if (!date || !kinship) continue;

      const file = { ...childOf(folder, name, date), isGuess: kinship === "likely rotation" };
      // A folder or a FIFO is no rotation, and to open a FIFO would block.
      if (kinship === "lookalike" || (file.isGuess && isPipe(file.path))) onLookalike(file.path);
      else files.push(file);
    }
  }
  return files;
}

function comparable(name: string): string {
  return comparableName(name, process.platform);
}

function childOf(folder: NamedFile, name: string, date: DateFields): NamedFile {
  return { path: join(folder.path, name), date: { ...folder.date, ...date } };
}

/** Within one date, names go in falling order, because logrotate's x.2 is older than x.1, which is older than x. */
function oldestFirst(a: NamedFile, b: NamedFile): number {
  return dateAsNumber(a.date) - dateAsNumber(b.date) || b.path.localeCompare(a.path);
}

/** A number by which the dates of one pattern can be compared. */
export function dateAsNumber({ Y, m, d, H }: DateFields): number {
  return Number([Y, m, d, H].join(""));
}

/** The files that a name with * or ? stands for on Windows, whose shells leave those to the program. */
export function withWildcardsExpanded(name: string): string[] {
  return expandWildcards(name, process.platform, { namesIn: readableNamesIn, exists: existsSync });
}

/** Under Wine, Bun's `readdir` and `writeFile` fail on some relative paths, such as ".". They take any absolute one. */
export function absoluteOnWindows(path: string): string {
  return process.platform === "win32" ? resolve(path) : path;
}

function namesIn(folder: string): string[] {
  try {
    return statSync(folder, { throwIfNoEntry: false })?.isDirectory() ? readdirSync(absoluteOnWindows(folder)) : [];
  } catch (error) {
    throw failureOf(error, `cannot list the folder ${folder}`, EXIT_LOCAL);
  }
}

/** As in a shell, a wildcard passes over a folder that may not be listed. */
function readableNamesIn(folder: string): string[] {
  try {
    return namesIn(folder);
  } catch {
    return [];
  }
}

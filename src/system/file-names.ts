// One name on the command line can stand for many files. A dated pattern such as irc-%Y-%m-%d.jsonl names a file for
// each day, and logrotate renames and compresses each file, to irc.jsonl.1 or irc.jsonl-20260301.gz. This file finds
// those files by their names.
import { existsSync, readdirSync, statSync } from "node:fs";
import { basename, dirname, join, parse } from "node:path";
import { datedPattern } from "../base/dates.ts";

const COMPRESSION_SUFFIX = /\.(?:gz|zst|xz|bz2|lz4|lzma)$/;
/** What logrotate adds to a name: a number or a date, at the end or before the extension. */
const ROTATION_SUFFIX = /(?:\.\d+|-\d{8,}(?:-\d+)?|-\d{4}-\d\d-\d\d(?:-\d+)?)(?=(?:\.[a-z]+)?$)/;
/** A rotation's number at the end of a path, or a date anywhere in the path, with an hour or a count after it. */
const NUMBER_OR_DATE = /\.\d+$|-?\d{4}([-_/.]?)\d\d\1\d\d(?:[-_T/]?\d+)?/g;

/** The digits that a pattern's %Y, %m, %d and %H stand for in one path, each under its letter. */
export type DateFields = Record<string, string>;

/** A file that a name on the command line stands for. */
export interface NamedFile {
  path: string;
  /** Empty unless the name is a dated pattern. */
  date: DateFields;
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

/** The name that a file had before it was compressed. */
export function uncompressedName(name: string): string {
  return name.replace(COMPRESSION_SUFFIX, "");
}

/** A path without its date, rotation number and compression suffix, which is the same for all files of a transcript. */
export function familyOf(path: string): string {
  return uncompressedName(path).replace(NUMBER_OR_DATE, "");
}

/**
 * The files that a dated pattern names, and their rotations, oldest first. `onUnknownSuffix` is told of each file whose
 * name is a match with some other suffix, such as .bak. Such a file is left out.
 */
export function filesMatching(pattern: string, onUnknownSuffix: (path: string) => void): NamedFile[] {
  const { root } = parse(pattern);
  const separator = process.platform === "win32" ? /[\\/]/ : "/";
  const folderPatterns = pattern.slice(root.length).split(separator);
  const filePattern = folderPatterns.pop() ?? "";

  let folders: NamedFile[] = [{ path: root, date: {} }];
  for (const folderPattern of folderPatterns) folders = matchingFolders(folders, folderPattern);

  return matchingFiles(folders, filePattern, onUnknownSuffix).sort(oldestFirst);
}

/** The files that logrotate has made of this file. */
export function rotationsOf(path: string): NamedFile[] {
  const folder = dirname(path);
  const ownName = basename(path);
  return namesIn(folder)
    .filter((name) => name !== ownName && possibleOriginalsOf(name).includes(ownName))
    .map((name) => ({ path: join(folder, name), date: {} }));
}

/** Goes one level down from each parent. A pattern can have date fields in its folders too, as in %Y/%m/%d.jsonl. */
function matchingFolders(parents: NamedFile[], pattern: string): NamedFile[] {
  if (!pattern.includes("%")) return parents.map(({ path, date }) => ({ path: join(path, pattern), date }));

  const dateIn = datedPattern(pattern);
  const folders: NamedFile[] = [];
  for (const parent of parents) {
    for (const name of namesIn(parent.path || ".")) {
      const date = dateIn(name);
      if (date) folders.push(childOf(parent, name, date));
    }
  }
  return folders;
}

function matchingFiles(folders: NamedFile[], pattern: string, onUnknownSuffix: (path: string) => void): NamedFile[] {
  const dateIn = datedPattern(pattern);
  const files: NamedFile[] = [];
  for (const folder of folders) {
    for (const name of namesIn(folder.path || ".")) {
      const date = possibleOriginalsOf(name).map(dateIn).find(Boolean);
      if (date) files.push(childOf(folder, name, date));
      else if (prefixesOf(name).some(dateIn)) onUnknownSuffix(join(folder.path, name));
    }
  }
  return files;
}

function childOf(folder: NamedFile, name: string, date: DateFields): NamedFile {
  return { path: join(folder.path, name), date: { ...folder.date, ...date } };
}

/** Within one date, names go in falling order, because logrotate's x.2 is older than x.1, which is older than x. */
function oldestFirst(a: NamedFile, b: NamedFile): number {
  return dateAsNumber(a.date) - dateAsNumber(b.date) || b.path.localeCompare(a.path);
}

function dateAsNumber({ Y, m, d, H }: DateFields): number {
  return Number([Y, m, d, H].join(""));
}

function namesIn(folder: string): string[] {
  return statSync(folder, { throwIfNoEntry: false })?.isDirectory() ? readdirSync(folder) : [];
}

/** The names that a file may have been written under: as it is, before compression, and before rotation too. */
function possibleOriginalsOf(name: string): string[] {
  const uncompressed = uncompressedName(name);
  return [name, uncompressed, uncompressed.replace(ROTATION_SUFFIX, "")];
}

/** The name as far as each of its dashes and dots, which is where a suffix could begin. */
function prefixesOf(name: string): string[] {
  return [...name.matchAll(/[-.]/g)].map(({ index }) => name.slice(0, index));
}

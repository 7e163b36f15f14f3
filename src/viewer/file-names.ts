// The files that a name stands for: those of a dated pattern, and all that logrotate makes of each.
import { existsSync, readdirSync, statSync } from "node:fs";
import { basename, dirname, join, parse } from "node:path";
import { datedPattern } from "../base/dates.ts";

const COMPRESSED = /\.(?:gz|zst|xz|bz2|lz4|lzma)$/;
/** A number or a date, at the end or before the extension. */
const ROTATED = /(?:\.\d+|-\d{8,}(?:-\d+)?|-\d{4}-\d\d-\d\d(?:-\d+)?)(?=(?:\.[a-z]+)?$)/;

type Date = Record<string, string>;

export interface NamedFile {
  path: string;
  /** What the pattern's %Y, %m, %d and %H stand for in it. */
  date: Date;
}

export function isDated(name: string): boolean {
  return /%[YmdH]/.test(name) && !existsSync(name);
}

/** A missing file is no pipe: a rotation leaves the path empty for a while. */
export function isPipe(path: string): boolean {
  return path === "-" || statSync(path, { throwIfNoEntry: false })?.isFile() === false;
}

export function uncompressedName(name: string): string {
  return name.replace(COMPRESSED, "");
}

/** What a path has in common with the same transcript's other days and rotations. */
export function familyOf(path: string): string {
  return uncompressedName(path).replace(/\.\d+$|-?\d{4}([-_/.]?)\d\d\1\d\d(?:[-_T/]?\d+)?/g, "");
}

/** Oldest first. `onOther` gets a name that begins as one of them, and has an ending that is not known. */
export function filesNamed(pattern: string, onOther: (path: string) => void): NamedFile[] {
  const { root } = parse(pattern);
  const pieces = pattern.slice(root.length).split(process.platform === "win32" ? /[\\/]/ : "/");
  let found: NamedFile[] = [{ path: root, date: {} }];
  for (const [index, piece] of pieces.entries()) {
    const dateIn = datedPattern(piece);
    const last = index === pieces.length - 1;
    found = found.flatMap(({ path, date }) => {
      if (!last && !piece.includes("%")) return { path: join(path, piece), date };
      return namesIn(path || ".").flatMap((name) => {
        const fields = (last ? stemsOf(name) : [name]).map(dateIn).find(Boolean);
        if (!fields && last && [...name.matchAll(/[-.]/g)].some((cut) => dateIn(name.slice(0, cut.index))))
          onOther(join(path, name));
        return fields ? { path: join(path, name), date: { ...date, ...fields } } : [];
      });
    });
  }
  const key = ({ Y, m, d, H }: Date): number => Number([Y, m, d, H].join(""));
  return found.sort((a, b) => key(a.date) - key(b.date) || b.path.localeCompare(a.path));
}

/** What logrotate has made of this file. */
export function rotationsOf(path: string): NamedFile[] {
  const [folder, own] = [dirname(path), basename(path)];
  return namesIn(folder)
    .filter((name) => name !== own && stemsOf(name).includes(own))
    .map((name) => ({ path: join(folder, name), date: {} }));
}

function namesIn(folder: string): string[] {
  return statSync(folder, { throwIfNoEntry: false })?.isDirectory() ? readdirSync(folder) : [];
}

function stemsOf(name: string): string[] {
  const plain = uncompressedName(name);
  return [name, plain, plain.replace(ROTATED, "")];
}

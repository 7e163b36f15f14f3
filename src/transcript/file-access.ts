// An operator who runs `chmod 640` on a log means the log, and not one day of it. So a new file takes the mode and the
// group of the file that it follows. This file finds that file at the start of a run, and passes its access on.
import * as fs from "node:fs";
import { datedPath } from "../base/dates.ts";
import { dateAsNumber, filesMatching, type NamedFile, rotationsOf } from "../system/file-names.ts";

/** The bits for reading and writing. A log is no program, so the others are not passed on. */
const READ_WRITE_BITS = 0o666;
/** An old file may have been made read-only, but the next run must be able to append to the new one. */
const OWNER_BITS = 0o600;

/** Who may use a file. */
export type FileAccess = Pick<fs.Stats, "mode" | "gid">;

/** Gives a file that has just been made the access of its predecessor, as far as the system allows. */
export function grantAccess(fd: number, { mode, gid }: FileAccess): void {
  // The group comes first, so that the mode does not open the file to the wrong group for a moment.
  try {
    fs.fchownSync(fd, -1, gid);
  } catch {
    // Only root may give a file to a group of which it is no member.
  }
  try {
    fs.fchmodSync(fd, (mode & READ_WRITE_BITS) | OWNER_BITS);
  } catch {
    // Some file systems have no modes.
  }
}

/**
 * The access of the latest file that an earlier run left under this -T, if there is one. `at` is the present, in
 * microseconds since the epoch. In a shared folder anyone can make a file of such a name, so only our own files count.
 */
export function accessOfEarlierRun(template: string, at: number): FileAccess | undefined {
  try {
    const files = /%[YmdH]/.test(template) ? datedFilesUpTo(template, at) : rotationsOf(datedPath(template, at));
    const byDate = Map.groupBy(
      files.filter(({ isGuess }) => !isGuess),
      ({ date }) => dateAsNumber(date),
    );
    for (const sameDate of [...byDate.values()].reverse()) {
      const ownFiles = sameDate.map(({ path }) => fs.lstatSync(path)).filter(isOwnFile);
      const [latest] = ownFiles.sort((a, b) => b.mtimeMs - a.mtimeMs);
      if (latest) return latest;
    }
  } catch {
    // A folder that may be written but not listed shows no earlier file.
  }
  return undefined;
}

/** Oldest first. With no year, as in %d.jsonl, the dates go round, and those after the present are the oldest. */
function datedFilesUpTo(template: string, at: number): NamedFile[] {
  const fields = ["%Y", "%m", "%d", "%H"].filter((field) => template.includes(field));
  const present = Number(datedPath(fields.join(""), at));
  const files = filesMatching(template, () => {});
  const upToPresent = files.filter(({ date }) => dateAsNumber(date) <= present);
  return fields.includes("%Y") ? upToPresent : [...files.slice(upToPresent.length), ...upToPresent];
}

function isOwnFile(stats: fs.Stats): boolean {
  return stats.isFile() && stats.uid === process.geteuid?.();
}

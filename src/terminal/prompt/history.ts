// The lines that were entered at the prompt, for Up and Ctrl-R, and the file that keeps them between runs.
//
// No secret may reach that file, and only the network worker knows what is secret. So a line is saved only once the
// worker has sent back its masked form. What was really typed stays in memory, so that the line can be sent again.
// Several confabs may share one file, so each save adds to what the file holds by then, under a lock.

import { closeSync, existsSync, mkdirSync, openSync, realpathSync, statSync } from "node:fs";
import { open, readFile, rename, rm, stat, writeFile } from "node:fs/promises";
import { homedir } from "node:os";
import { isAbsolute, join } from "node:path";
import { errorCode, localFailure, reason } from "../../base/failure.ts";
import { UTF8_LATIN1 } from "../../text/encoding.ts";
import { readUserLines, textFileLines } from "../../text/text-file.ts";
import type { Safe } from "../../wire/secrets/safe.ts";
import { MASK } from "../../wire/secrets/spans.ts";

/** These two bound the memory, and the file, which is read at each start and written whole at each save. */
const MAX_LINES = 5000;
const MAX_TOTAL_LENGTH = 2 << 20;
/** Trimming goes through every entry, so it waits for this many lines over the limit, or for a long line. */
const TRIM_SLACK_LINES = 100;
const LONG_LINE_LENGTH = 1000;

/** A save takes milliseconds, so a lock this old was left by a confab that was killed. */
const STALE_LOCK_MS = 2000;
/** About as long as another confab's save takes. */
const LOCK_RETRY_MS = 5;

export interface HistoryEntry {
  /** The line as it is shown when recalled. Its secrets are masked once the network worker has answered. */
  text: string;
  /** What was really typed. A line from the file lacks this. */
  typed?: string;
}

/** The lines entered at the prompt, oldest first, and optionally the file that keeps them: one line each, in UTF-8. */
export class History {
  entries: HistoryEntry[] = [];
  onError: (message: string) => void = () => {};
  /** The lines whose masked form the network worker has yet to send, oldest first. */
  private readonly awaitingMask: HistoryEntry[] = [];
  private unsaved: string[] = [];
  /** The latest save. Each waits for the one before. */
  private saving: Promise<void> = Promise.resolve();
  private readonly path: string | undefined;
  private hasReportedFailure = false;

  /** Loads the file, and creates it if need be. With no `path`, the history lasts only for this run. */
  constructor(path: string | undefined) {
    if (path === undefined) return;
    try {
      if (!existsSync(path)) closeSync(openSync(path, "a", 0o600));
    } catch (error) {
      throw localFailure(`cannot create history file ${path}: ${reason(error)}`);
    }
    const lines = readUserLines("history file", path, UTF8_LATIN1).filter(Boolean);
    this.entries = bounded(lines.map((text) => ({ text })));
    // Saving replaces the file, which must not happen to /dev/null or to a symbolic link.
    if (statSync(path).isFile()) this.path = realpathSync(path);
  }

  /** Call this for each line that is sent. An empty line, or a repeat of the last, gets no entry. */
  add(text: string): void {
    const entry = { text, typed: text };
    this.awaitingMask.push(entry);
    const last = this.entries.at(-1);
    if (text && text !== (last?.typed ?? last?.text)) this.entries.push(entry);
    if (this.entries.length > MAX_LINES + TRIM_SLACK_LINES || text.length > LONG_LINE_LENGTH) {
      this.entries = bounded(this.entries);
    }
  }

  /**
   * What to send for `text`, which was recalled from `back` lines back. A masked line must go with its secret, and not
   * with stars. Returns undefined if that cannot be done, as the line is from an earlier run or has been edited.
   */
  unmasked(text: string, back: number): string | undefined {
    const entry = back > 0 ? this.entries.at(-back) : undefined;
    if (!entry?.text.includes(MASK) || !text.includes(MASK) || entry.text === entry.typed) return text;
    return text === entry.text ? entry.typed : undefined;
  }

  /** Takes the masked form of the oldest line that awaits one, and saves it. An empty form drops the line. */
  keepMasked(masked: Safe<string>): void {
    const entry = this.awaitingMask.shift();
    if (entry) entry.text = masked;
    if (!masked) {
      this.entries = this.entries.filter((each) => each !== entry);
      return;
    }

    // The file has one entry on each line, so it cannot hold a message of several lines.
    if (masked.includes("\n") || this.path === undefined) return;
    this.unsaved.push(masked);
    if (this.unsaved.length > 2 * MAX_LINES) this.unsaved = this.unsaved.slice(-MAX_LINES);
    // If other lines were waiting, a save is queued already, and it will take this line too.
    if (this.unsaved.length === 1) this.saving = this.saving.then(() => this.save());
  }

  /** Resolves when every line so far has been saved, or has failed to be. */
  saved(): Promise<void> {
    return this.saving;
  }

  private async save(): Promise<void> {
    const path = this.path ?? "";
    const lines = this.unsaved.splice(0);
    try {
      await withLock(`${path}.lock`, () => addToFile(path, lines));
    } catch (error) {
      if (!this.hasReportedFailure) this.onError(`cannot save history file ${path}: ${reason(error)}`);
      this.hasReportedFailure = true;
    }
  }
}

/**
 * The history that is kept when the user names no file. It is in the folder that the XDG Base Directory specification
 * gives for state. If it cannot be opened, the user is warned, and the conversation goes on without a file.
 */
export function defaultHistory(name: string, warn: (text: string) => void): History {
  const { XDG_STATE_HOME = "" } = process.env;
  const folder = join(isAbsolute(XDG_STATE_HOME) ? XDG_STATE_HOME : join(homedir(), ".local/state"), "confab");
  try {
    mkdirSync(folder, { recursive: true, mode: 0o700 });
    return new History(join(folder, `${name}.history`));
  } catch (error) {
    warn(`no history is kept in ${folder}: ${reason(error)}; --no-history does without one`);
    return new History(undefined);
  }
}

/** The new file is written beside the old one and then renamed, so that a crash cannot leave half a history. */
async function addToFile(path: string, lines: string[]): Promise<void> {
  const oldLines = existsSync(path) ? textFileLines(await readFile(path), UTF8_LATIN1) : [];
  const withoutRepeats = [...oldLines, ...lines].filter((text, index, texts) => text && text !== texts[index - 1]);
  const kept = bounded(withoutRepeats.map((text) => ({ text })));
  const contents = kept.map(({ text }) => `${text}\n`).join("");

  const temporary = `${path}.${process.pid}`;
  await writeFile(temporary, contents, { mode: 0o600, flush: true });
  await rename(temporary, path);
}

/** The newest entries that fit within MAX_LINES and MAX_TOTAL_LENGTH. */
function bounded(entries: HistoryEntry[]): HistoryEntry[] {
  let length = 0;
  const newest = entries.slice(-MAX_LINES);
  const lastDropped = newest.findLastIndex(({ text, typed = text }) => {
    length += typed.length;
    return length > MAX_TOTAL_LENGTH;
  });
  return newest.slice(lastDropped + 1);
}

/** Runs `action` while holding a lock, which is a file at the path `lock` that only one process can create. */
async function withLock(lock: string, action: () => Promise<void>): Promise<void> {
  for (;;) {
    try {
      const file = await open(lock, "wx", 0o600);
      await file.close();
      break;
    } catch (error) {
      if (errorCode(error) !== "EEXIST") throw error;
      const stats = await stat(lock).catch(() => undefined);
      const age = stats ? Date.now() - stats.mtimeMs : 0;
      // If the clock has been set back, a stale lock seems to come from the future.
      if (Math.abs(age) > STALE_LOCK_MS) await rm(lock, { force: true });
      else await Bun.sleep(LOCK_RETRY_MS);
    }
  }
  await action().finally(() => rm(lock, { force: true }));
}

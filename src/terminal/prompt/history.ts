import { closeSync, existsSync, mkdirSync, openSync, realpathSync, statSync } from "node:fs";
import { open, readFile, rename, rm, stat, writeFile } from "node:fs/promises";
import { homedir } from "node:os";
import { isAbsolute, join } from "node:path";
import { errorCode, localFailure, reason } from "../../base/failure.ts";
import { UTF8_LATIN1 } from "../../text/encoding.ts";
import { readUserLines, textFileLines } from "../../text/text-file.ts";
import type { Safe } from "../../wire/secrets/safe.ts";
import { MASK } from "../../wire/secrets/spans.ts";

const MAX_LINES = 5000;
const MAX_TOTAL_LENGTH = 2 << 20;
/** A lock this old was left by a confab that was killed. */
const STALE_LOCK_MS = 2000;

export interface Entry {
  text: string;
  /** What was typed, if that was in this run. The text may be its masked form. */
  typed?: string;
}

/** The lines entered at the prompt, oldest first, and optionally the file that keeps them: one line each, in UTF-8. */
export class History {
  entries: Entry[] = [];
  onError: (message: string) => void = () => {};
  /** Entered, but not yet vouched for by the network worker, which knows what is secret. */
  private readonly unvetted: Entry[] = [];
  private unsaved: string[] = [];
  private saving: Promise<void> = Promise.resolve();
  private readonly path: string | undefined;
  private failed = false;

  constructor(path: string | undefined) {
    if (path === undefined) return;
    try {
      if (!existsSync(path)) closeSync(openSync(path, "a", 0o600));
    } catch (error) {
      throw localFailure(`cannot create history file ${path}: ${reason(error)}`);
    }
    this.entries = bounded(
      readUserLines("history file", path, UTF8_LATIN1)
        .filter(Boolean)
        .map((text) => ({ text })),
    );
    // Saving replaces the file, which must not happen to /dev/null or to a symbolic link.
    if (statSync(path).isFile()) this.path = realpathSync(path);
  }

  add(text: string): void {
    const entry = { text, typed: text };
    this.unvetted.push(entry);
    const last = this.entries.at(-1);
    if (text && text !== (last?.typed ?? last?.text)) this.entries.push(entry);
    if (this.entries.length > MAX_LINES + 100 || text.length > 1000) this.entries = bounded(this.entries);
  }

  /** What to send for a line that was recalled from so far back. Undefined if its secret is no longer known. */
  unmasked(text: string, back: number): string | undefined {
    const entry = back > 0 ? this.entries.at(-back) : undefined;
    if (!entry?.text.includes(MASK) || !text.includes(MASK) || entry.text === entry.typed) return text;
    return text === entry.text ? entry.typed : undefined;
  }

  /** Gives the oldest unvetted line the form in which it may be kept. */
  vetted(masked: Safe<string>): void {
    const entry = this.unvetted.shift();
    if (entry) entry.text = masked;
    if (!masked) this.entries = this.entries.filter((each) => each !== entry);
    // The file has an entry a line.
    if (!masked || masked.includes("\n") || this.path === undefined) return;
    if (this.unsaved.push(masked) > 2 * MAX_LINES) this.unsaved = this.unsaved.slice(-MAX_LINES);
    if (this.unsaved.length === 1) this.saving = this.saving.then(() => this.save());
  }

  saved(): Promise<void> {
    return this.saving;
  }

  private async save(): Promise<void> {
    const path = this.path ?? "";
    const lines = this.unsaved.splice(0);
    try {
      await withLock(`${path}.lock`, async () => {
        const kept = existsSync(path) ? textFileLines(await readFile(path), UTF8_LATIN1) : [];
        const all = [...kept, ...lines].filter((text, index, texts) => text && text !== texts[index - 1]);
        const temporary = `${path}.${process.pid}`;
        await writeFile(
          temporary,
          bounded(all.map((text) => ({ text })))
            .map(({ text }) => `${text}\n`)
            .join(""),
          { mode: 0o600, flush: true },
        );
        await rename(temporary, path);
      });
    } catch (error) {
      if (!this.failed) this.onError(`cannot save history file ${path}: ${reason(error)}`);
      this.failed = true;
    }
  }
}

/** The history that is kept unasked. If it cannot be, the conversation goes on without. */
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

function bounded(entries: Entry[]): Entry[] {
  let length = 0;
  const newest = entries.slice(-MAX_LINES);
  const lastDropped = newest.findLastIndex(({ text, typed = text }) => {
    length += typed.length;
    return length > MAX_TOTAL_LENGTH;
  });
  return newest.slice(lastDropped + 1);
}

async function withLock(lock: string, action: () => Promise<void>): Promise<void> {
  for (;;) {
    try {
      await (await open(lock, "wx", 0o600)).close();
      break;
    } catch (error) {
      if (errorCode(error) !== "EEXIST") throw error;
      const age = Date.now() - ((await stat(lock).catch(() => undefined))?.mtimeMs ?? Date.now());
      if (Math.abs(age) > STALE_LOCK_MS) await rm(lock, { force: true });
      else await Bun.sleep(5);
    }
  }
  await action().finally(() => rm(lock, { force: true }));
}

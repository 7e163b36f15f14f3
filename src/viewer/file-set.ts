import { statSync } from "node:fs";
import { errorCode, Failure, localFailure } from "../base/failure.ts";
import { chunksOfFile } from "./blocks.ts";
import { DecompressionError, decompressed } from "./compression.ts";
import { unreadable } from "./cursor.ts";
import type { NamedFile } from "./file-names.ts";
import { familyOf, filesMatching, isDatedPattern, isPipe, rotationsOf } from "./file-names.ts";
import type { FirstLine } from "./followed-log.ts";
import { FollowedLog, openingOf, withFile } from "./followed-log.ts";
import type { SourceOptions, TranscriptSource } from "./sources.ts";
import { fileSource, pipeSource } from "./sources.ts";

/** This many logs of one name are kept open, the most recently written. */
const MAX_WATCHED = 8;
/** The time between two listings is at least this many times what one takes. */
const LISTING_REST = 20;
const MAX_COPIES = 8;

interface Found {
  file: NamedFile;
  opening: FirstLine;
}

/** The files behind one name on the command line. Under --follow, more may come: a new day's, or one after a rotation. */
export class FileSet {
  /** Whether there can ever be more, once the first sources have ended. */
  endless = false;
  private readonly dated: boolean;
  private readonly logs = new Map<string, FollowedLog>();
  private readonly watched = new Set<FollowedLog>();
  /** What each path was when it was last looked at. */
  private states = new Map<string, string>();
  private readonly passedOver = new Set<string>();
  private nextListing = 0;

  constructor(
    private readonly name: string,
    private readonly follow: boolean,
    private readonly wanted: SourceOptions,
  ) {
    this.dated = isDatedPattern(name);
  }

  async first(): Promise<TranscriptSource[]> {
    const { name, dated, follow, wanted } = this;
    if (!dated && isPipe(name)) return [pipeSource(name, wanted)];
    const files = this.list();
    if (files.length === 0 && !follow) throw localFailure(`no file matches ${name}`);
    if (follow) this.changed(files);
    const found = await withoutCopies(await this.openings(dated ? files : files.slice(0, 1), dated));
    this.endless = follow && (dated || !found[0]?.opening.compressed);
    const sources = await this.sourcesOf(found, wanted, dated);
    // What was rotated before now was not asked for.
    for (const { opening } of dated ? [] : await this.openings(files.slice(1), true, () => true))
      this.logOf(opening).taken = true;
    return sources;
  }

  /** The logs that have come, or have grown, and that no cursor has. */
  async added(): Promise<TranscriptSource[]> {
    const startedAt = performance.now();
    if (startedAt < this.nextListing) return [];
    const files = this.changed(this.list());
    this.nextListing = startedAt + LISTING_REST * (performance.now() - startedAt);
    // A file that cannot be read yet is being compressed, or has been renamed.
    const found = await this.openings(
      files,
      true,
      (error) => error instanceof DecompressionError || errorCode(error) === "ENOENT",
    );
    return this.sourcesOf(found, { ...this.wanted, tail: undefined }, true);
  }

  private list(): NamedFile[] {
    const { name, passedOver } = this;
    if (!this.dated) return [{ path: name, date: {} }, ...(this.follow ? rotationsOf(name) : [])];
    return filesMatching(name, (path) => {
      if (!passedOver.has(path)) this.wanted.warn(`${path} was not read, as logrotate makes no such name`);
      passedOver.add(path);
    });
  }

  private changed(files: NamedFile[]): NamedFile[] {
    const before = this.states;
    this.states = new Map();
    return files.filter(({ path }) => {
      const stats = statSync(path, { throwIfNoEntry: false, bigint: true });
      if (stats?.isFile()) this.states.set(path, `${stats.ino} ${stats.size} ${stats.ctimeNs}`);
      return this.states.has(path) && this.states.get(path) !== before.get(path);
    });
  }

  /** With `goesOn`, a file that cannot be read is reported, and is not the end. */
  private async openings(
    files: NamedFile[],
    goesOn: boolean,
    excused = (_: unknown): boolean => false,
  ): Promise<Found[]> {
    const found: Found[] = [];
    for (const file of files) {
      try {
        found.push({ file, opening: await withFile(file.path, openingOf) });
      } catch (error) {
        if (!excused(error)) this.report(file.path, error, goesOn);
      }
    }
    return found;
  }

  private async sourcesOf(found: Found[], wanted: SourceOptions, goesOn: boolean): Promise<TranscriptSource[]> {
    const sources: TranscriptSource[] = [];
    for (const { file, opening } of found) {
      // Under --follow, a file is looked at again once it has grown.
      if (this.endless && !opening.whole) continue;
      const log = this.endless ? this.logOf(opening) : undefined;
      log?.unread.add(file.path);
      if (log && !opening.compressed) this.watch(log);
      if (log?.taken) continue;
      if (log) log.taken = true;
      try {
        const source = await fileSource(file, opening, wanted, log);
        if (source) sources.push({ ...source, family: this.dated ? this.name : familyOf(this.name) });
      } catch (error) {
        if (log && errorCode(error) === "ENOENT") log.taken = false;
        else this.report(file.path, error, goesOn);
      }
    }
    return sources;
  }

  private logOf({ bytes }: FirstLine): FollowedLog {
    const key = bytes.toString("latin1");
    const log = this.logs.get(key) ?? new FollowedLog(bytes, (path, error) => this.report(path, error, true));
    this.logs.set(key, log);
    return log;
  }

  private watch(log: FollowedLog): void {
    this.watched.delete(log);
    this.watched.add(log);
    log.watched = true;
    const [oldest] = this.watched;
    if (oldest && this.watched.size > MAX_WATCHED) oldest.watched = !this.watched.delete(oldest);
  }

  private report(path: string, error: unknown, goesOn: boolean): void {
    const failure = error instanceof Failure ? error : unreadable(path, error);
    if (!goesOn && !(error instanceof DecompressionError)) throw failure;
    this.wanted.fail(failure);
  }
}

/** Leaves out a file if another begins with all of it, as after gzip --keep or cp. */
async function withoutCopies(found: Found[]): Promise<Found[]> {
  const copies = new Set<Found>();
  for (const alike of Map.groupBy(found, ({ opening }) => opening.bytes.toString("latin1")).values()) {
    // Comparing each with each would take too long, and so many are not logrotate's work.
    for (const each of alike.length > 1 && alike.length <= MAX_COPIES ? alike : []) {
      const own = await digestOf(each, Infinity);
      for (const other of alike)
        if (other !== each && !copies.has(other) && (await digestOf(other, own.length)).hash === own.hash)
          copies.add(each);
    }
  }
  return found.filter((each) => !copies.has(each));
}

/** Of as much as can be read, up to `most` bytes. */
async function digestOf({ file }: Found, most: number): Promise<{ length: number; hash: string }> {
  const hasher = new Bun.CryptoHasher("sha256");
  let length = 0;
  try {
    for await (const chunk of decompressed(chunksOfFile(file.path))) {
      hasher.update(chunk.subarray(0, Math.min(chunk.length, most - length)));
      length += chunk.length;
      if (length >= most) break;
    }
  } catch {}
  return { length, hash: hasher.digest("hex") };
}

// Finds the transcripts behind one name on the command line, which is a path, a dated pattern or "-" for stdin. Under
// --follow it goes on looking, because files appear later: a new day's file, or a new file after a rotation.
import { statSync } from "node:fs";
import { errorCode, Failure, localFailure } from "../base/failure.ts";
import { familyOf, filesMatching, isDatedPattern, isPipe, type NamedFile, rotationsOf } from "../system/file-names.ts";
import { chunksOfFile } from "./blocks.ts";
import { DecompressionError, decompressed } from "./compression.ts";
import { unreadable } from "./cursor.ts";
import { type FirstLine, FollowedLog, readFirstLine } from "./followed-log.ts";
import { fileSource, pipeSource, type SourceOptions, type TranscriptSource } from "./sources.ts";

/**
 * How many logs of one name are kept open: the most recently written. An open log takes a descriptor, but still gives
 * its last lines after its file has been deleted.
 */
const MAX_WATCHED_LOGS = 8;
/**
 * Listings begin at least this many times their duration apart, so a huge folder takes a twentieth of a core at most.
 */
const LISTING_INTERVAL_FACTOR = 20;
/**
 * Files with the same first line are compared each with each, to find copies. A larger group than this would take too
 * long, and is not logrotate's work, so all of its files are read.
 */
const MAX_COMPARED_FILES = 8;

/** A file whose first line has been read. */
interface IdentifiedFile extends NamedFile {
  firstLine: FirstLine;
}

type FileErrorHandler = (path: string, error: unknown) => void;

/** The files behind one name. Under --follow it tracks logs: streams of lines that rotation moves from file to file. */
export class FileSet {
  /** Whether more lines can come after the files have been read to their ends. `initialSources` sets this. */
  canGrow = false;

  private readonly isPattern: boolean;
  /** Every log that has been seen, by its first line. */
  private readonly logs = new Map<string, FollowedLog>();
  /** The logs that are kept open, the least recently written first. */
  private readonly watchedLogs = new Set<FollowedLog>();
  /** The inode, size and change time of each path at the last listing. */
  private fileVersions = new Map<string, string>();
  private readonly pathsWarnedOf = new Set<string>();
  /** On the clock of `performance.now()`. */
  private nextListingAt = 0;

  constructor(
    private readonly name: string,
    /** Whether --follow was given. */
    private readonly follow: boolean,
    private readonly options: SourceOptions,
  ) {
    this.isPattern = isDatedPattern(name);
  }

  /** The transcripts that the name stands for at the start. */
  async initialSources(): Promise<TranscriptSource[]> {
    const { name, isPattern, follow, options } = this;
    if (!isPattern && isPipe(name)) return [pipeSource(name, options)];

    const files = this.listFiles();
    if (files.length === 0 && !follow) throw localFailure(`no file matches ${name}`);
    if (follow) this.fileVersions = versionsOf(files);

    // A pattern asks for all of its files, and one bad file must not hide the others. A path asks for one file.
    const requested = isPattern ? files : files.slice(0, 1);
    const rotations = files.slice(requested.length);
    const onError = isPattern ? this.report : this.abortUnlessDamaged;

    const identified = await withoutCopies(this.withoutWrongGuesses(await identify(requested, onError)));
    // Nobody appends to a compressed file.
    this.canGrow = follow && (isPattern || !identified[0]?.firstLine.compressed);
    const sources = await this.sourcesOf(identified, options, onError);

    // The user did not ask for what was rotated away before the start. Claiming those logs keeps them from being read.
    for (const { firstLine } of await identify(rotations, () => {})) this.logOf(firstLine).claimed = true;
    return sources;
  }

  /** Under --follow: the logs that have appeared or grown since the last call, and that have no reader. */
  async newSources(): Promise<TranscriptSource[]> {
    const startedAt = performance.now();
    if (startedAt < this.nextListingAt) return [];
    const changed = this.listChangedFiles();
    const listingMs = performance.now() - startedAt;
    this.nextListingAt = startedAt + LISTING_INTERVAL_FACTOR * listingMs;

    const identified = await identify(changed, (path, error) => {
      // A file that is still being compressed, or has just been renamed, turns up again in a later listing.
      const isInFlux = error instanceof DecompressionError || errorCode(error) === "ENOENT";
      if (!isInFlux) this.report(path, error);
    });
    // --tail applies only to the lines that were there at the start.
    return this.sourcesOf(this.withoutWrongGuesses(identified), { ...this.options, tail: undefined }, this.report);
  }

  /** For a path, the file itself comes first, and under --follow its rotations come after it. */
  private listFiles(): NamedFile[] {
    const { name } = this;
    if (this.isPattern)
      return filesMatching(name, (path) => this.warnOfUnread(path, "its name has no rotation's number or date"));

    const rotations = this.follow ? rotationsOf(name) : [];
    return [{ path: name, date: {} }, ...rotations];
  }

  private listChangedFiles(): NamedFile[] {
    const files = this.listFiles();
    const before = this.fileVersions;
    const now = versionsOf(files);
    this.fileVersions = now;
    return files.filter(({ path }) => now.has(path) && now.get(path) !== before.get(path));
  }

  /** A file that only may be a rotation, and does not begin as a transcript does, is passed over with a warning. */
  private withoutWrongGuesses(files: IdentifiedFile[]): IdentifiedFile[] {
    const isWrongGuess = ({ isGuess, firstLine: { identity } }: IdentifiedFile): boolean =>
      isGuess === true && identity.length > 0 && !identity.includes('"timestamp"');
    for (const { path } of files.filter(isWrongGuess)) this.warnOfUnread(path, "it does not begin like a transcript");
    return files.filter((file) => !isWrongGuess(file));
  }

  private warnOfUnread(path: string, why: string): void {
    if (this.pathsWarnedOf.has(path)) return;
    this.pathsWarnedOf.add(path);
    this.options.warn(`${path} was not read, as ${why}`);
  }

  private async sourcesOf(
    files: IdentifiedFile[],
    options: SourceOptions,
    onError: FileErrorHandler,
  ): Promise<TranscriptSource[]> {
    const family = this.isPattern ? this.name : familyOf(this.name);
    const sources: TranscriptSource[] = [];
    for (const file of files) {
      let log: FollowedLog | undefined;
      if (this.canGrow) {
        // Half a first line identifies no log. The file is looked at again once it has grown.
        if (!file.firstLine.complete) continue;
        log = this.addToLog(file);
        if (log.claimed) continue;
        log.claimed = true;
      }

      try {
        const source = await fileSource(file, file.firstLine, options, log);
        if (source) sources.push({ ...source, family });
      } catch (error) {
        // A file that has just been renamed is claimed again when a listing finds its new name.
        if (log && errorCode(error) === "ENOENT") log.claimed = false;
        else onError(file.path, error);
      }
    }
    return sources;
  }

  /** Tells the log in this file that the file may hold more of it, and returns the log. */
  private addToLog({ path, firstLine }: IdentifiedFile): FollowedLog {
    const log = this.logOf(firstLine);
    log.pathsToRead.add(path);
    if (!firstLine.compressed) this.watch(log);
    return log;
  }

  private logOf(firstLine: FirstLine): FollowedLog {
    const key = keyOf(firstLine);
    const log = this.logs.get(key) ?? new FollowedLog(firstLine.bytes, this.report);
    this.logs.set(key, log);
    return log;
  }

  private watch(log: FollowedLog): void {
    // A set keeps the order of insertion, so this moves the log to the end.
    this.watchedLogs.delete(log);
    this.watchedLogs.add(log);
    log.watched = true;

    const [oldest] = this.watchedLogs;
    if (oldest && this.watchedLogs.size > MAX_WATCHED_LOGS) {
      this.watchedLogs.delete(oldest);
      oldest.watched = false;
    }
  }

  /** Reports a file that cannot be read, and lets the viewer go on with the other files. */
  private readonly report: FileErrorHandler = (path, error) => this.options.fail(failureOf(path, error));

  /** A named file that is missing or is no transcript ends the run. Damaged compressed data is only reported. */
  private readonly abortUnlessDamaged: FileErrorHandler = (path, error) => {
    if (!(error instanceof DecompressionError)) throw failureOf(path, error);
    this.report(path, error);
  };
}

function failureOf(path: string, error: unknown): Failure {
  return error instanceof Failure ? error : unreadable(path, error);
}

/** Latin-1 gives each byte a character of its own, so different lines get different keys. */
function keyOf({ identity }: FirstLine): string {
  return identity.toString("latin1");
}

/** For each path that is a regular file, a string that changes whenever the file is written or replaced. */
function versionsOf(files: NamedFile[]): Map<string, string> {
  const versions = new Map<string, string>();
  for (const { path } of files) {
    const stats = statSync(path, { throwIfNoEntry: false, bigint: true });
    if (stats?.isFile()) versions.set(path, `${stats.ino} ${stats.size} ${stats.ctimeNs}`);
  }
  return versions;
}

/** Reads the first line of each file, and leaves out the files that cannot be read. */
async function identify(files: NamedFile[], onError: FileErrorHandler): Promise<IdentifiedFile[]> {
  const identified: IdentifiedFile[] = [];
  for (const file of files) {
    try {
      const firstLine = await readFirstLine(file.path);
      identified.push({ ...file, firstLine });
    } catch (error) {
      onError(file.path, error);
    }
  }
  return identified;
}

/** Leaves out a file if another file begins with all of its contents, as after `gzip --keep` or `cp`. */
async function withoutCopies(files: IdentifiedFile[]): Promise<IdentifiedFile[]> {
  const copies = new Set<IdentifiedFile>();
  for (const group of Map.groupBy(files, ({ firstLine }) => keyOf(firstLine)).values()) {
    if (group.length < 2 || group.length > MAX_COMPARED_FILES) continue;
    for (const file of group) {
      // Of two equal files one must stay, so a file that is left out does not count as an original.
      const others = group.filter((other) => other !== file && !copies.has(other));
      if (await isPrefixOfAny(file, others)) copies.add(file);
    }
  }
  return files.filter((file) => !copies.has(file));
}

async function isPrefixOfAny(file: NamedFile, others: NamedFile[]): Promise<boolean> {
  const own = await digestOf(file.path, Infinity);
  for (const other of others) {
    const { hash } = await digestOf(other.path, own.length);
    if (hash === own.hash) return true;
  }
  return false;
}

/** Hashes a file's contents after decompression, up to `maxBytes`. `length` is how many bytes were read. */
async function digestOf(path: string, maxBytes: number): Promise<{ length: number; hash: string }> {
  const hasher = new Bun.CryptoHasher("sha256");
  let length = 0;
  try {
    for await (const chunk of decompressed(chunksOfFile(path))) {
      hasher.update(chunk.subarray(0, Math.min(chunk.length, maxBytes - length)));
      length += chunk.length;
      if (length >= maxBytes) break;
    }
  } catch {
    // A damaged file is compared as far as it can be read. If it is no copy, its reader reports the damage.
  }
  return { length, hash: hasher.digest("hex") };
}

// Tells whether a file's name is one that logrotate can make of a log's name. logrotate(8) puts a stamp into the name,
// which is a number or, under `dateext`, a date in any `dateformat`. It may then add the suffix of its compressor.
//
//   irc.jsonl.1       irc.jsonl-20260301       as it comes
//   irc.1.jsonl       irc-20260301.jsonl       `extension .jsonl`, or `addextension .jsonl`
//   irc.jsonl.1.old   irc.jsonl-20260301.old   `addextension .old`
//
// A `dateformat` and an added extension can have any text in them, so a name alone cannot always settle the question.

const COMPRESSION_SUFFIX = /\.(?:gz|zst|xz|bz2|lz4|lzma)$/;
const NUMBER_STAMP = /^\.\d+$/;
/** A `dateformat` knows %Y, %m, %d, %H, %M, %S, %V and %s, and each of them gives an even number of digits. */
const DATE_FIELD = /(?<!\d)(?:\d\d)+(?!\d)/;
/** A year, or so many digits together that they are a date or the seconds of %s. */
const LONG_DATE = /(?<!\d)20\d\d(?!\d)|\d{6}|\d\d\D\d\d\D\d\d/;
/** Digits and punctuation, with the T and the W of ISO 8601 at most. */
const WORDLESS_STAMP = /^[-_.]\d[-_.:\dTW]*$/;

/**
 * What a file is to a log. A "rotation" has a stamp of the usual kind. A "likely rotation" has other text too, and
 * could as well be a checksum such as irc.jsonl.1.md5. A "lookalike" has the log's name, and no stamp in it.
 */
export type Kinship = "same" | "rotation" | "likely rotation" | "lookalike";

/** The name of a log, divided where the part that is the same for all of its files begins. */
export interface LogName {
  /** The name up to the end of its last date field. No stamp goes into this. */
  head: string;
  tail: string;
}

/** The name that a file had before it was compressed. */
export function uncompressedName(name: string): string {
  return name.replace(COMPRESSION_SUFFIX, "");
}

/** What the file `name` is to a log, or undefined if it is unrelated. `siblings` has all the names in its folder. */
export function kinshipOf(name: string, log: LogName, siblings: ReadonlySet<string>): Kinship | undefined {
  const logName = log.head + log.tail;
  const plain = uncompressedName(name);
  if (name === logName || plain === logName) return "same";
  if (plain[0] !== logName[0]) return undefined;

  // The `extension` can be any end of the name. The shortest is tried first, and that is none at all.
  for (let split = logName.length; split >= Math.max(log.head.length, 1); split--) {
    const stem = logName.slice(0, split);
    const extension = logName.slice(split);
    if (!plain.startsWith(stem) || !plain.slice(split).endsWith(extension)) continue;

    const stamp = plain.slice(split, plain.length - extension.length);
    const followsExtension = extension === "" && log.tail.includes(".");
    const kinship = extension === "" ? kinshipAtEnd(stamp, followsExtension) : kinshipInside(stamp);
    // irc-ops-20260301.jsonl is a rotation of irc-ops.jsonl if there is such a log, and not of irc.jsonl.
    const otherLog = stem + stamp.replace(/[-_.]*\d.*/, "") + extension;
    const isOfOtherLog = extension !== "" && otherLog !== logName && siblings.has(otherLog);
    if (kinship && !isOfOtherLog) return kinship;
  }
  return looksLike(plain, log) ? "lookalike" : undefined;
}

/** Straight behind a date field, a short stamp is more likely a part of another log's name, such as its hour. */
function kinshipAtEnd(stamp: string, followsExtension: boolean): Kinship | undefined {
  const isDate = (followsExtension ? DATE_FIELD : LONG_DATE).test(stamp);
  if (!isDate && !/^\.\d/.test(stamp)) return undefined;
  return WORDLESS_STAMP.test(stamp) ? "rotation" : "likely rotation";
}

/** A short date is not taken here either: 2026-03-01-14.jsonl is more likely an hour of another log than a %d. */
function kinshipInside(stamp: string): Kinship | undefined {
  if (!NUMBER_STAMP.test(stamp) && !LONG_DATE.test(stamp)) return undefined;
  return WORDLESS_STAMP.test(stamp) ? "rotation" : "likely rotation";
}

/** Whether the name has the log's stem at its start, and the log's extension somewhere after that. */
function looksLike(name: string, { head, tail }: LogName): boolean {
  const dot = tail.lastIndexOf(".");
  const stem = head + (dot < 0 ? tail : tail.slice(0, dot));
  const extension = dot < 0 ? "" : tail.slice(dot);
  return name.startsWith(stem) && name.includes(extension, stem.length);
}

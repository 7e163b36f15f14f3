// Finds the few interesting lines in a run (many lines in one buffer, see run.ts) without decoding the others.
//
// A needle is a piece of literal text that every interesting line must hold. For the pattern /^PING (.*)/, "PING " is a
// needle. Searching the bytes for it is much quicker than making a string of each line and trying the pattern there.

import { CR, CUT, INNER_LF, LF, textAt } from "./run.ts";

// When many lines have a needle, decoding the whole run in one call beats searching it. `eachTextWith` decides this
// once, when it has found COMMON_HITS lines: needles are common if those lines make up COMMON_SHARE of the bytes so
// far. Both figures are choices. More hits would give a surer answer, and give it later.
const COMMON_HITS = 8;
const COMMON_SHARE = 1 / 4;

/** Text that a line must hold to be worth a closer look. */
export interface Needle {
  text: string;
  /** Whether the search ignores case. If so, the text must be ASCII. */
  anyCase: boolean;
}

/** Takes the bounds of a line in the run, with its ending. It returns true to stop the search. */
type LineVisitor = (start: number, end: number) => unknown;
/** Also takes the text of the line, without its ending. */
type TextVisitor = (text: string, start: number, end: number) => unknown;
/** Gives the place of the first needle at or after `from`, or the length of the bytes if there is none. */
type NeedleSearch = (from: number) => number;

/**
 * The needles of several patterns together. If any pattern has no needles, then it might match any line, and the result
 * is undefined.
 */
export function allNeedles(patterns: { needles: Needle[] | undefined }[]): Needle[] | undefined {
  if (patterns.some(({ needles }) => !needles)) return undefined;
  return patterns.flatMap(({ needles = [] }) => needles);
}

/** Visits each line of a run that holds one of the needles, or every line if `needles` is undefined. */
export function eachLineWith(bytes: Buffer, needles: Needle[] | undefined, visit: LineVisitor): void {
  const findNext: NeedleSearch = needles ? needleFinder(bytes, needles) : (from) => from;
  let from = 0;

  while (true) {
    const hit = findNext(from);
    if (hit >= bytes.length) return;

    let start = hit;
    while (start > from && bytes[start - 1] !== LF && bytes[start - 1] !== CUT) start--;
    let last = hit;
    while (last < bytes.length - 1 && bytes[last] !== LF && bytes[last] !== CUT) last++;

    from = last + 1;
    if (visit(start, from) === true) return;
  }
}

/**
 * Like `eachLineWith`, but also gives the text of each line. If needles turn out to be common, it stops searching and
 * visits all the remaining lines. So `visit` must also expect lines that hold no needle.
 */
export function eachTextWith(bytes: Buffer, needles: Needle[] | undefined, visit: TextVisitor): void {
  let hits = 0;
  let hitBytes = 0;
  let visitAllFrom = bytes.length;

  eachLineWith(bytes, needles, (start, end) => {
    if (visit(textAt(bytes, start, end), start, end) === true) return true;

    hits++;
    hitBytes += end - start;
    const areCommon = hits === COMMON_HITS && hitBytes >= COMMON_SHARE * end;
    if (!areCommon || hasMarkers(bytes)) return false;

    visitAllFrom = end;
    return true;
  });
  visitAllTexts(bytes, visitAllFrom, visit);
}

/** A run's two marker bytes are not UTF-8, so a run that has one cannot be decoded in one call. */
function hasMarkers(bytes: Buffer): boolean {
  return bytes.includes(CUT) || bytes.includes(INNER_LF);
}

/** Visits every line from byte `offset` on, and decodes them all in one call. */
function visitAllTexts(bytes: Buffer, offset: number, visit: TextVisitor): void {
  const text = bytes.toString("utf8", offset);
  // Latin-1 has one character for each byte, so a place in this string gives the bounds of a line in bytes.
  const byteText = bytes.toString("latin1", offset);
  let textStart = 0;
  let byteStart = 0;

  while (byteStart < byteText.length) {
    const newline = text.indexOf("\n", textStart);
    const endsInCrlf = newline > textStart && text.charCodeAt(newline - 1) === CR;
    let textEnd = newline < 0 ? text.length : newline;
    if (endsInCrlf) textEnd--;

    const byteNewline = byteText.indexOf("\n", byteStart);
    const byteEnd = byteNewline < 0 ? byteText.length : byteNewline + 1;
    if (visit(text.slice(textStart, textEnd), offset + byteStart, offset + byteEnd) === true) return;

    textStart = newline + 1;
    byteStart = byteEnd;
  }
}

/**
 * Returns a function that gives the place of the first needle at or after `from`, or the length of `bytes` if there is
 * none. `from` must not decrease between calls: the function remembers where each needle comes next, so that no byte is
 * searched twice for the same needle.
 */
export function needleFinder(bytes: Buffer, needles: Needle[]): NeedleSearch {
  const searches = needles.map((needle) => searchFor(needle, bytes));
  const nextPlaces = needles.map(() => -1);

  return (from) => {
    let first = bytes.length;
    for (let index = 0; index < nextPlaces.length; index++) {
      if ((nextPlaces[index] as number) < from) nextPlaces[index] = (searches[index] as NeedleSearch)(from);
      first = Math.min(first, nextPlaces[index] as number);
    }
    return first;
  };
}

function searchFor({ text, anyCase }: Needle, bytes: Buffer): NeedleSearch {
  if (!anyCase) {
    const wanted = Buffer.from(text);
    return (from) => {
      const place = bytes.indexOf(wanted, from);
      return place < 0 ? bytes.length : place;
    };
  }

  // A Buffer cannot be searched without regard to case, so a regular expression searches it as a Latin-1 string.
  const pattern = new RegExp(RegExp.escape(text), "gi");
  const haystack = bytes.toString("latin1");
  return (from) => {
    pattern.lastIndex = from;
    return pattern.test(haystack) ? pattern.lastIndex - text.length : bytes.length;
  };
}

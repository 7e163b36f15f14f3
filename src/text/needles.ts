import { CR, CUT, INNER_LF, LF, textAt } from "./run.ts";

/** Once this many lines have had a needle, and are a quarter of the bytes so far, searching is not worth its while. */
const COMMON_HITS = 8;

/** Text that a line must hold to be worth a closer look. One that ignores case is ASCII. */
export interface Needle {
  text: string;
  anyCase: boolean;
}

/** The needles of several patterns together, unless one of them has none. */
export function allNeedles(patterns: { needles: Needle[] | undefined }[]): Needle[] | undefined {
  return patterns.every(({ needles }) => needles) ? patterns.flatMap(({ needles = [] }) => needles) : undefined;
}

/**
 * Searches whole lines for needles without decoding them. `visit` gets the bounds of each line that has one,
 * and returns true to stop.
 */
export function eachLineWith(
  bytes: Buffer,
  needles: Needle[] | undefined,
  visit: (start: number, end: number) => unknown,
): void {
  const next = needles ? finder(bytes, needles) : (from: number): number => from;
  for (let from = 0; ; ) {
    let start = next(from);
    if (start >= bytes.length) return;
    let end = start;
    while (start > from && bytes[start - 1] !== LF && bytes[start - 1] !== CUT) start--;
    while (end < bytes.length - 1 && bytes[end] !== LF && bytes[end] !== CUT) end++;
    from = end + 1;
    if (visit(start, from) === true) return;
  }
}

/** The same with the text of each line. Where most lines have a needle, it visits all, and decodes them together. */
export function eachTextWith(
  bytes: Buffer,
  needles: Needle[] | undefined,
  visit: (text: string, start: number, end: number) => unknown,
): void {
  let [hits, hitBytes, rest] = [0, 0, bytes.length];
  eachLineWith(bytes, needles, (start, end) => {
    if (visit(textAt(bytes, start, end), start, end) === true) return true;
    hitBytes += end - start;
    if (++hits !== COMMON_HITS || 4 * hitBytes < end || bytes.includes(CUT) || bytes.includes(INNER_LF)) return false;
    rest = end;
    return true;
  });
  const [text, places] = [bytes.toString("utf8", rest), bytes.toString("latin1", rest)];
  for (let from = 0, start = 0; start < places.length; ) {
    const [to, end] = [text.indexOf("\n", from), places.indexOf("\n", start) + 1 || places.length];
    const line = text.slice(from, to < 0 ? undefined : to > from && text.charCodeAt(to - 1) === CR ? to - 1 : to);
    if (visit(line, rest + start, rest + end) === true) return;
    from = to + 1;
    start = end;
  }
}

/** Gives the place of the next needle, or the length. Asked in rising order, it searches each byte once a needle. */
export function finder(bytes: Buffer, needles: Needle[]): (from: number) => number {
  const searches = needles.map((needle) => searchFor(needle, bytes));
  const found = needles.map(() => -1);
  return (from) => {
    let first = bytes.length;
    for (let index = 0; index < found.length; index++) {
      if ((found[index] as number) < from) found[index] = (searches[index]?.(from) ?? -1) >>> 0;
      first = Math.min(first, found[index] as number);
    }
    return first;
  };
}

function searchFor({ text, anyCase }: Needle, bytes: Buffer): (from: number) => number {
  const wanted = Buffer.from(text);
  if (!anyCase) return (from) => bytes.indexOf(wanted, from);
  const [pattern, haystack] = [new RegExp(RegExp.escape(text), "gi"), bytes.toString("latin1")];
  return (from) => {
    pattern.lastIndex = from;
    return pattern.test(haystack) ? pattern.lastIndex - text.length : -1;
  };
}

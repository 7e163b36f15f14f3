import { CUT, LF } from "./run.ts";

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

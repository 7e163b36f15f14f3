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

export function hasNeedle(bytes: Buffer, needles: Needle[]): boolean {
  return needles.some((needle) => searchFor(needle, bytes)(0) >= 0);
}

/** Searches whole lines for needles without decoding them. `visit` gets the bounds of each line that has one. */
export function eachLineWith(
  bytes: Buffer,
  needles: Needle[] | undefined,
  visit: (start: number, end: number) => void,
): void {
  const searches = needles?.map((needle) => searchFor(needle, bytes)) ?? [(from: number): number => from];
  const found = searches.map((search) => search(0));
  for (let from = 0; ; ) {
    let start = bytes.length;
    for (let index = 0; index < found.length; index++) {
      let at = found[index] as number;
      if (at >= 0 && at < from) at = found[index] = searches[index]?.(from) ?? -1;
      if (at >= 0 && at < start) start = at;
    }
    if (start >= bytes.length) return;
    let end = start;
    while (start > from && bytes[start - 1] !== LF && bytes[start - 1] !== CUT) start--;
    while (end < bytes.length - 1 && bytes[end] !== LF && bytes[end] !== CUT) end++;
    from = end + 1;
    visit(start, from);
  }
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

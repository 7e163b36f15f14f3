let segmenter: Intl.Segmenter | undefined;

function segments(text: string): Intl.Segments {
  segmenter ??= new Intl.Segmenter();
  return segmenter.segment(text);
}

export function graphemes(text: string): string[] {
  return /^[\0-\x7f]*$/.test(text) ? [...text] : Array.from(segments(text), ({ segment }) => segment);
}

/** The start of the grapheme that ends at, or runs through, `index`. */
export function boundaryBefore(text: string, index: number): number {
  return segments(text).containing(index - 1)?.index ?? 0;
}

/** The end of the grapheme that starts at, or runs through, `index`. */
export function boundaryAfter(text: string, index: number): number {
  const found = segments(text).containing(index);
  return found ? found.index + found.segment.length : text.length;
}

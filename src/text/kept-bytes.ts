import type { Codec } from "./encoding.ts";
import { readsAsIs } from "./encoding.ts";
import type { Originals } from "./run.ts";

interface Stretch {
  /** The place of its first line in the run. */
  first: number;
  bytes: Buffer;
  /** It is cut into lines only if somebody asks. */
  lines?: Buffer[];
}

/** The bytes of lines that had to be decoded. */
export class KeptBytes implements Originals {
  private readonly stretches: Stretch[] = [];

  constructor(
    private readonly codec: Codec,
    private readonly ending: number,
  ) {}

  /** They are copied, as they may lie in the buffer that will hold the next line. */
  add(first: number, bytes: Buffer): void {
    this.stretches.push({ first, bytes: Buffer.from(bytes) });
  }

  get(index: number): Buffer | undefined {
    const stretch = this.stretches.findLast(({ first }) => first <= index);
    if (!stretch) return undefined;
    stretch.lines ??= splitBytes(stretch.bytes, this.ending);
    const line = stretch.lines[index - stretch.first];
    return line && !readsAsIs(this.codec, line) ? line : undefined;
  }
}

/** Without their endings. */
export function splitBytes(bytes: Buffer, ending: number): Buffer[] {
  const lines: Buffer[] = [];
  for (let start = 0; start < bytes.length; ) {
    const end = Math.min(bytes.indexOf(ending, start) >>> 0, bytes.length);
    lines.push(bytes.subarray(start, end));
    start = end + 1;
  }
  return lines;
}

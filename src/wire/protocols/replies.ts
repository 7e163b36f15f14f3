import { bytesOfText, type Codec } from "../text/encoding.ts";

export interface ReplyRule {
  pattern: RegExp;
  /** `$1` to `$9` are the captures, `$0` is the whole match and `$$` is a dollar sign. */
  text: string;
}

/**
 * What every matching rule answers to a line. Two rules with the same answer send it once. A capture is sent as the
 * bytes that came, which are `original` if they are not the line's own.
 */
export function repliesTo(line: string, original: Buffer | undefined, rules: ReplyRule[], codec: Codec): Buffer[] {
  const replies = new Set<string>();
  for (const { pattern, text } of rules) {
    const spans = pattern.test(line) && new RegExp(pattern, `${pattern.flags}d`).exec(line)?.indices;
    if (!spans) continue;
    const capture = (index: number): string => {
      const [start, end] = spans[index] ?? [0, 0];
      const bytes = original ? bytesOfText(codec, original, start, end) : Buffer.from(line.slice(start, end));
      // The peer wrote the captures, and must not be able to start a command of its own with them.
      return bytes.toString("latin1").replace(/[\r\n\0]/g, "");
    };
    const pieces = text.split(/\$([\d$])/).map((piece, index) => {
      return index % 2 === 0 || piece === "$" ? codec.encode(piece).toString("latin1") : capture(Number(piece));
    });
    replies.add(pieces.join(""));
  }
  return Array.from(replies, (reply) => Buffer.from(reply, "latin1"));
}

import { bytesOfText, type Codec } from "../../text/encoding.ts";
import { allNeedles, type Needle } from "../../text/needles.ts";
import { GAVE_UP, Pattern } from "../../text/regex/pattern.ts";

export interface ReplyRule {
  pattern: RegExp;
  /** `$1` to `$9` are the captures, `$0` is the whole match and `$$` is a dollar sign. */
  text: string;
}

export interface PromptRule {
  pattern: RegExp;
  /** It may hold bytes, as `bytesAsText` keeps them. */
  text: string;
}

/** Answers one connection's waiting text by rules, once for each prompt. */
export class PromptAnswerer {
  private readonly rules: { pattern: Pattern; text: string }[];
  /** How much of the line has had its answer. */
  private answered = 0;

  constructor(rules: PromptRule[]) {
    this.rules = rules.map(({ pattern, text }) => ({ pattern: new Pattern(pattern), text }));
  }

  answerTo(waiting: string): string | undefined {
    const fresh = waiting.slice(this.answered);
    const rule = this.rules.find(({ pattern }) => fresh !== "" && pattern.test(fresh) === true);
    if (rule) this.answered = waiting.length;
    return rule?.text;
  }

  lineEnded(): void {
    this.answered = 0;
  }
}

/** Answers received lines by rules. */
export class Replier {
  private readonly rules: { pattern: Pattern; pieces: string[] }[];

  constructor(
    rules: ReplyRule[],
    private readonly codec: Codec,
    private readonly warn: (text: string) => void,
  ) {
    this.rules = rules.map(({ pattern, text }) => ({ pattern: new Pattern(pattern), pieces: text.split(/\$([\d$])/) }));
  }

  get needles(): Needle[] | undefined {
    return allNeedles(this.rules.map(({ pattern }) => pattern));
  }

  /**
   * What every matching rule answers. Two rules with the same answer send it once. A capture is sent as the bytes that
   * came, which are `original` if they are not the line's own.
   */
  repliesTo(line: string, original?: Buffer): Buffer[] {
    const { codec } = this;
    const replies: Buffer[] = [];
    for (const { pattern, pieces } of this.rules) {
      const spans = pattern.exec(line);
      if (spans === GAVE_UP) this.warn(pattern.complaint("that line was not answered"));
      if (!Array.isArray(spans)) continue;
      const capture = (index: number): Uint8Array => {
        const [start = 0, end = 0] = spans.slice(2 * index).map((at) => Math.max(0, at));
        const bytes = original ? bytesOfText(codec, original, start, end) : Buffer.from(line.slice(start, end));
        // The peer wrote the captures, and must not be able to start a command of its own with them.
        return bytes.filter((byte) => byte !== 0x0d && byte !== 0x0a && byte !== 0);
      };
      const reply = Buffer.concat(
        pieces.map((piece, index) => (index % 2 === 0 || piece === "$" ? codec.encode(piece) : capture(Number(piece)))),
      );
      if (!replies.some((earlier) => earlier.equals(reply))) replies.push(reply);
    }
    return replies;
  }
}

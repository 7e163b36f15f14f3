// Works out what confab answers by itself: to whole lines, for --reply and for a protocol's own rules such as IRC's
// PONG, and to prompts that have no line ending, for --on-prompt. The caller does the sending.
import { bytesOfText, type Codec } from "../../text/encoding.ts";
import { allNeedles, type Needle } from "../../text/needles.ts";
import { GAVE_UP, Pattern } from "../../text/regex/pattern.ts";
import { CR, LF } from "../../text/run.ts";

/** A received line that matches `pattern` is answered with `text`. */
export interface ReplyRule {
  pattern: RegExp;
  /** `$1` to `$9` are the captures, `$0` is the whole match and `$$` is a dollar sign. */
  text: string;
  /** The rule is for the protocol's commands, and not for a line in the payload of a message. */
  commandsOnly?: true;
}

/** Text that waits for its line ending, and that matches `pattern`, is answered with `text`. */
export interface PromptRule {
  pattern: RegExp;
  /** It has no captures. It may hold raw bytes, in the form that `bytesAsText` gives them. */
  text: string;
}

/** Answers the prompts of one connection. The same line is seen again each time it grows, but is answered only once. */
export class PromptAnswerer {
  private readonly rules: { pattern: Pattern; text: string }[];
  /** How much of the current line has been answered. Only the text after that can be a new prompt. */
  private answeredLength = 0;

  constructor(rules: PromptRule[]) {
    this.rules = rules.map(({ pattern, text }) => ({ pattern: new Pattern(pattern), text }));
  }

  /** The answer of the first rule that matches. `waiting` is all of the current line so far. */
  answerTo(waiting: string): string | undefined {
    const unanswered = waiting.slice(this.answeredLength);
    if (unanswered === "") return undefined;

    // A match that takes too long gives GAVE_UP, which counts as no match.
    const rule = this.rules.find(({ pattern }) => pattern.test(unanswered) === true);
    if (rule) this.answeredLength = waiting.length;
    return rule?.text;
  }

  /** The current line has ended, so the next text starts a new one. */
  lineEnded(): void {
    this.answeredLength = 0;
  }
}

/** A piece of a reply: literal text, or the number of a capture. */
type ReplyPiece = string | number;

function parseReply(text: string): ReplyPiece[] {
  // Splitting on a group leaves the literal text at the even places, and what followed each $ at the odd ones.
  return text.split(/\$([\d$])/).map((piece, index) => {
    const isLiteral = index % 2 === 0 || piece === "$";
    return isLiteral ? piece : Number(piece);
  });
}

/** Answers whole received lines by rules. */
export class Replier {
  private readonly rules: { pattern: Pattern; pieces: ReplyPiece[]; commandsOnly?: true }[];

  constructor(
    rules: ReplyRule[],
    /** The connection's encoding. */
    private readonly codec: Codec,
    /** Is told when a match takes too long, and is given up. */
    private readonly warn: (text: string) => void,
  ) {
    this.rules = rules.map(({ pattern, text, commandsOnly }) => ({
      pattern: new Pattern(pattern),
      pieces: parseReply(text),
      commandsOnly,
    }));
  }

  /**
   * Literal strings of which a line must hold one to match any rule, so that the caller can pass over other lines
   * without decoding them. It is undefined if some rule has no such string.
   */
  get needles(): Needle[] | undefined {
    return allNeedles(this.rules.map(({ pattern }) => pattern));
  }

  /**
   * The answer of each rule that matches, with no line ending. Two rules with the same answer give it once.
   * `original` is the bytes that came, where they are not simply the line in UTF-8.
   */
  repliesTo(line: string, original?: Buffer, isPayload = false): Buffer[] {
    const replies: Buffer[] = [];
    for (const { pattern, pieces, commandsOnly } of this.rules) {
      if (commandsOnly && isPayload) continue;
      const ranges = pattern.exec(line);
      if (ranges === GAVE_UP) this.warn(pattern.gaveUpWarning("that line was not answered"));
      if (!Array.isArray(ranges)) continue;

      const parts = pieces.map((piece) =>
        typeof piece === "string" ? this.codec.encode(piece) : this.capturedBytes(piece, ranges, line, original),
      );
      const reply = Buffer.concat(parts);
      if (!replies.some((earlier) => earlier.equals(reply))) replies.push(reply);
    }
    return replies;
  }

  /**
   * A capture goes back as the bytes that came, since decoding and encoding again could change them. `ranges` has the
   * start and the end of each capture in turn, and -1 for a capture that took no part in the match.
   */
  private capturedBytes(capture: number, ranges: number[], line: string, original: Buffer | undefined): Uint8Array {
    const start = Math.max(0, ranges[2 * capture] ?? 0);
    const end = Math.max(0, ranges[2 * capture + 1] ?? 0);
    const bytes = original ? bytesOfText(this.codec, original, start, end) : Buffer.from(line.slice(start, end));
    // The peer wrote these bytes. A CR, an LF or a NUL among them could end our line and inject a command.
    return bytes.filter((byte) => byte !== CR && byte !== LF && byte !== 0);
  }
}

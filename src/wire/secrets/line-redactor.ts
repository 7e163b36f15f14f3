// Masks the secrets in the lines of a connection, before they are shown or recorded.
//
// A secret is either positional or known. A positional secret is given away by where it stands: in a protocol's login,
// in the answer to a password prompt, or in a match of --redact. A known secret is a text that has been seen to be
// secret before. Lines arrive in runs, which are the lines of one read as UTF-8 bytes. Where only known secrets can
// occur, a run is searched as bytes, and no string is made for each line.

import type { Codec } from "../../text/encoding.ts";
import { characterBoundary } from "../../text/lines.ts";
import { OVERWRITES, overwritten } from "../../text/overwrite.ts";
import { GAVE_UP, type Pattern } from "../../text/regex/pattern.ts";
import type { LineRun } from "../../text/run.ts";
import { CUT, chomp, LF, linesOf, runOf } from "../../text/run.ts";
import type { Lines } from "../incoming.ts";
import { eachLine } from "../incoming.ts";
import type { KnownSecrets } from "./known.ts";
import type { Safe } from "./safe.ts";
import { seal } from "./seal.ts";
import type { SecretReader, SecretSpan } from "./spans.ts";
import { MASK, maskSpans, restOf, shifted } from "./spans.ts";

/**
 * How much is kept of a line that comes in pieces, in order to find a secret that lies across two of them. More would
 * catch longer secrets, but all that is kept is searched again with every piece.
 */
export const MAX_CONTEXT_LENGTH = 8192;

/** What counts as a secret in one direction of a connection. */
export interface LineRules {
  /** The protocol's finder of secrets in a client's commands. There are several where the protocol is a guess. */
  readers: SecretReader[];
  /** The patterns of --redact. */
  patterns: Pattern[];
  /** The traffic is messages, so a line with no ending is whole. On a stream, such a line is only a piece. */
  messages: boolean;
  /** Text that matches this is not a positional secret, wherever it stands. */
  harmless?: RegExp;
  /** The screen obeys backspaces and erasures, which can join parts of a secret that arrived apart. */
  overwrites?: boolean;
  /** Tells the user that a pattern took too long. */
  warn(text: string): void;
}

/**
 * A run of lines whose secrets have been masked. If `redacted` is set, each line that contains the mask had a secret
 * there. Otherwise nothing was masked, and any stars were in the traffic itself.
 */
export type SafeLines = Safe<LineRun & { redacted: boolean }>;

/** Neighbouring lines that will become one `SafeLines`. */
interface LineGroup {
  lines: string[];
  redacted: boolean;
  originals?: Map<number, Buffer>;
}

/** Masks the secrets in one direction of a connection. It must be given the lines in order. */
export class LineRedactor {
  /** Set this to make the whole of the next line secret. It is cleared when that line ends. */
  hidesLine = false;
  /** The end of the earlier pieces of the current line. */
  private earlierPieces = "";
  /** How much of `earlierPieces` the readers have taken for good, and must not be given again. */
  private readLength = 0;

  constructor(
    private readonly known: KnownSecrets,
    private readonly codec: Codec,
    private readonly rules: LineRules,
  ) {}

  /** Whether there can be positional secrets, which only a whole line is sure to reveal. */
  get readsLines(): boolean {
    return this.rules.readers.length + this.rules.patterns.length > 0 || this.hidesLine;
  }

  /** Takes lines of the other direction, because a server's challenge makes the client's next line secret. */
  heard(lines: Lines): void {
    const listening = this.rules.readers.filter((reader) => reader.listening);
    for (const reader of listening) eachLine(lines, undefined, (text) => reader.received?.(text));
  }

  /**
   * Masks a run of lines. The result can be several runs, as lines with a mask are kept apart from lines without.
   * `dropsEndings` leaves the line endings out, for lines that were sent as messages and so had none on the wire.
   */
  maskRun(run: LineRun, dropsEndings = false): SafeLines[] {
    const mayJoinSecret =
      this.rules.overwrites && !this.known.empty && run.parts.some((part) => OVERWRITES.test(`${part}`));
    const onlyKnownSecrets = !this.readsLines || this.readersIgnore(run);

    if (onlyKnownSecrets && !dropsEndings && !mayJoinSecret) {
      const masked = this.maskAsBytes(run);
      if (masked) return [masked];
    }
    return this.maskEachLine(run, dropsEndings);
  }

  /**
   * Masks the next line, learns its passwords, and returns it without its ending. `isPiece` says that the line is
   * unfinished, and goes on in the next call.
   */
  maskLine(line: string, isPiece = false): Safe<string> {
    const text = chomp(line);
    const whole = this.earlierPieces + text;
    // As long as all the pieces fit in the context, the readers get the line again from its start with the next piece.
    const willReread = isPiece && whole.length <= MAX_CONTEXT_LENGTH;
    const positional = this.findPositional(whole, line.length - text.length, willReread);
    const masked = this.maskLatestPiece(text, whole, positional, isPiece);

    for (const { start, end, passwords = [] } of positional) {
      this.known.add(whole.slice(start, end), "masked");
      // A piece may hold only the start of a password.
      if (isPiece) continue;
      for (const password of passwords) this.known.add(password, "login");
    }

    this.earlierPieces = isPiece ? whole.slice(-MAX_CONTEXT_LENGTH) : "";
    if (!willReread) {
      this.readLength = this.earlierPieces.length;
      // The readers will not see the command again, so a secret that reaches the end of this piece hides the next too.
      this.hidesLine = isPiece && positional.some(({ end }) => end === whole.length);
    }
    return this.sealAfterOverwrites(masked);
  }

  /**
   * Masks a step of a script as `maskLine` would mask the line that it stands for. `lead` is the step's mark, such as
   * "> ", which is kept as it is. `isPiece` says that the step has no line ending.
   */
  maskStep(lead: string, text: string, isPiece: boolean): Safe<string> {
    const line = isPiece ? text : `${text}\r\n`;
    return seal(lead + this.maskLine(line, isPiece));
  }

  /** Masks a line or a piece as `maskLine` does, but learns nothing, and does not move on to the next line. */
  peek(line: string, isPiece = false): Safe<string> {
    const text = chomp(line);
    const whole = this.earlierPieces + text;
    const positional = this.findPositional(whole, line.length - text.length, true);
    return this.sealAfterOverwrites(this.maskLatestPiece(text, whole, positional, isPiece));
  }

  /** Turns masked lines back into bytes in the connection's encoding, for a dump. */
  bytesOf(runs: SafeLines[]): Safe<Buffer> {
    const encode = (run: LineRun): Buffer[] =>
      linesOf(run).flatMap((line, index) => {
        // A line that had nothing to mask may still have the bytes that it came as, which lack only the LF.
        const original = run.originals?.get(index);
        if (!original) return this.codec.encode(line);
        return [original, Buffer.from(line.endsWith("\n") ? "\n" : "")];
      });
    return seal(Buffer.concat(runs.flatMap(encode)));
  }

  /** Removes `start` from the first of these lines. It is a prompt that was recorded before its line had ended. */
  withoutRecordedStart(start: string, lines: SafeLines): SafeLines {
    const bytes = Buffer.concat(lines.parts);
    const recorded = Buffer.from(start);

    // If a secret began in `start` and went on after it, the whole line is masked differently from `start` alone. So
    // only as much is removed as the two have in common.
    let common = 0;
    while (common < recorded.length && bytes[common] === recorded[common]) common++;
    const rest = bytes.subarray(characterBoundary(bytes.subarray(0, common)));

    // CUT is the byte that closes a line with no ending. If it comes first, nothing is left of the first line.
    if (rest[0] === CUT) return seal({ ...lines, parts: [rest.subarray(1)], count: lines.count - 1 });
    return seal({ ...lines, parts: [rest] });
  }

  /** Masks text that has no line ending yet, such as a prompt, as a run of one line. Like `peek`, it learns nothing. */
  maskWaitingText(text: string): SafeLines {
    const masked = this.peek(text, true);
    return seal({ ...runOf([masked]), redacted: masked !== chomp(text) });
  }

  /** Whether only the readers could find a positional secret in this run, and each of them rules that out. */
  private readersIgnore({ parts, cuts }: LineRun): boolean {
    const { readers, patterns } = this.rules;
    if (patterns.length > 0 || this.hidesLine) return false;

    const hasPieces = this.earlierPieces || cuts || parts.some((part) => part.includes(CUT));
    if (hasPieces) return false;
    return readers.every((reader) =>
      parts.every((part) => reader.ignoresBytes?.(part) ?? reader.ignores?.(part.toString())),
    );
  }

  /** The fast path, which masks only known secrets. Returns undefined if the run has to be taken line by line. */
  private maskAsBytes(run: LineRun): SafeLines | undefined {
    if (this.known.empty) return seal({ ...run, redacted: false });

    const lastLineIsWhole = this.rules.messages || run.parts.at(-1)?.at(-1) === LF;
    if (this.earlierPieces || run.cuts || !lastLineIsWhole) return undefined;

    const parts = run.parts.map((part) => this.known.maskBytes(part));
    const redacted = parts.some((part, index) => part !== run.parts[index]);
    if (!redacted) return seal({ ...run, redacted });

    // In a redacted run every mask stands for a secret, so lines with stars of their own must be set apart.
    if (run.parts.some((part) => part.includes(MASK))) return undefined;
    return seal({ parts, count: run.count, redacted });
  }

  /** The plain path, which finds every kind of secret. */
  private maskEachLine(run: LineRun, dropsEndings: boolean): SafeLines[] {
    const { messages } = this.rules;
    const groups: LineGroup[] = [];

    for (const [index, line] of linesOf(run).entries()) {
      const text = chomp(line);
      // Any control character finishes a line here: an LF or a CR ends it, and a key such as Ctrl-C abandons it.
      const isPiece = run.cuts?.has(index) || (!messages && !/[\0-\x1f]$/.test(line));
      const masked = this.maskLine(line, isPiece);
      const redacted = masked !== text;
      // The bytes that a masked line came as would give its secret away.
      const original = redacted ? undefined : run.originals?.get(index);

      // A line that was not UTF-8 gets a group of its own, because a WebSocket sends it as a binary message.
      let group = groups.at(-1);
      if (group?.redacted !== redacted || original || group.originals) {
        group = { lines: [], redacted, originals: original && new Map([[0, original]]) };
        groups.push(group);
      }
      group.lines.push(dropsEndings ? masked : masked + line.slice(text.length));
    }

    const isUnchanged = groups.length === 1 && !groups[0]?.redacted && !dropsEndings;
    if (isUnchanged) return [seal({ ...run, redacted: false })];
    return groups.map(({ lines, redacted, originals }) => seal({ ...runOf(lines), redacted, originals }));
  }

  /**
   * Masks `text`, which is the latest piece of the line `whole`, or all of it. The `positional` spans refer to `whole`,
   * and the known secrets are looked for there too. `isPiece` says that the line goes on.
   */
  private maskLatestPiece(text: string, whole: string, positional: SecretSpan[], isPiece: boolean): string {
    const spans = [...positional, ...this.known.find(whole, { cutOff: isPiece })];
    return maskSpans(text, shifted(spans, -this.earlierPieces.length));
  }

  /** If the line's backspaces would leave a known secret on the screen, returns what they leave, with that masked. */
  private sealAfterOverwrites(masked: string): Safe<string> {
    const onScreen = this.rules.overwrites ? overwritten(masked) : masked;
    if (onScreen === masked) return seal(masked);

    const spans = this.known.find(onScreen);
    return seal(spans.length > 0 ? maskSpans(onScreen, spans) : masked);
  }

  /** Finds a line's positional secrets. With `tentative`, the readers and the known secrets are left as they were. */
  private findPositional(whole: string, endingBytes: number, tentative: boolean): SecretSpan[] {
    const { readers, patterns, harmless } = this.rules;
    const spans = this.hidesLine ? restOf(whole, 0, [whole]) : [];
    if (readers.length > 0) this.addReaderSpans(whole, endingBytes, tentative, spans);
    for (const pattern of patterns) this.addPatternSpans(whole, pattern, tentative, spans);
    return harmless ? spans.filter(({ start, end }) => !harmless.test(whole.slice(start, end))) : spans;
  }

  private addReaderSpans(whole: string, endingBytes: number, tentative: boolean, spans: SecretSpan[]): void {
    const { readers } = this.rules;
    const text = whole.slice(this.readLength);
    const bytes = this.codec.utf8 ? Buffer.byteLength(text) : this.codec.encode(text).length;
    const line = { text, endingBytes, bytes };

    // Where the protocol is a guess, the readers of other protocols must not take the lines of a mail for commands.
    const payloadReader = readers.find(({ inPayload }) => inPayload);
    for (const reader of payloadReader ? [payloadReader] : readers) {
      const found = (tentative ? snapshotOf(reader) : reader).sent(line);
      spans.push(...shifted(found, this.readLength));
    }
  }

  private addPatternSpans(whole: string, pattern: Pattern, tentative: boolean, spans: SecretSpan[]): void {
    for (const match of pattern.matches(whole)) {
      if (match === GAVE_UP) {
        // The search took too long, so a secret could be anywhere in the line.
        spans.push({ start: 0, end: whole.length });
        this.rules.warn(pattern.gaveUpWarning("that line is masked whole"));
        continue;
      }
      const [start, end] = match;
      spans.push({ start, end });
      if (!tentative) this.known.add(whole.slice(start, end), "redacted");
    }
  }
}

/** A shallow copy of a reader, which can be given a line without changing the state of the original. */
function snapshotOf(reader: SecretReader): SecretReader {
  return Object.assign(Object.create(Object.getPrototypeOf(reader)), reader);
}

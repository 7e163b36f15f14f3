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

/** How much of a line that comes in pieces is kept, to find a secret that lies across two of them. */
export const MAX_CONTEXT_LENGTH = 8192;

export interface LineRules {
  /** They find a client's secrets by their place. */
  readers: SecretReader[];
  /** --redact. */
  patterns: Pattern[];
  /** A line with no ending is whole, as a message is. Otherwise it is a piece, and the next goes on with it. */
  messages: boolean;
  /** A stretch that passes this test is no secret, wherever it stands. */
  harmless?: RegExp;
  /** The screen applies backspaces, which can put a secret together again. */
  overwrites?: boolean;
  warn(text: string): void;
}

/** Lines that have passed. If `redacted`, each of them that has the mask in it has had a secret there. */
export type SafeLines = Safe<LineRun & { redacted: boolean }>;

/** Masks the secrets in the lines of one direction of a connection. */
export class LineRedactor {
  /** The next line is secret as a whole. */
  hidesLine = false;
  /** The earlier pieces of this line, and how much of them the readers have taken. */
  private before = "";
  private read = 0;

  constructor(
    private readonly known: KnownSecrets,
    private readonly codec: Codec,
    private readonly rules: LineRules,
  ) {}

  /** Whether it finds secrets by their place, so that only whole lines can be judged. */
  get readsLines(): boolean {
    return this.rules.readers.length + this.rules.patterns.length > 0 || this.hidesLine;
  }

  /** Follows the other direction, whose challenges make a line secret. */
  heard(lines: Lines): void {
    const listening = this.rules.readers.filter((reader) => reader.listening);
    for (const reader of listening) eachLine(lines, undefined, (text) => reader.received?.(text));
  }

  /** With `dropsEndings`, those were not sent, and so are not logged. */
  pass(run: LineRun, dropsEndings = false): SafeLines[] {
    const erases = this.rules.overwrites && !this.known.empty && run.parts.some((part) => OVERWRITES.test(`${part}`));
    if ((!this.readsLines || this.isIgnored(run)) && !dropsEndings && !erases) {
      if (this.known.empty) return [seal({ ...run, redacted: false })];
      const whole = !this.before && !run.cuts && (this.rules.messages || run.parts.at(-1)?.at(-1) === LF);
      const parts = whole ? run.parts.map((part) => this.known.maskBytes(part)) : [];
      const redacted = parts.some((part, index) => part !== run.parts[index]);
      // Stars that the peer wrote must not pass for a mask.
      if (whole && !(redacted && run.parts.some((part) => part.includes(MASK))))
        return [seal(redacted ? { parts, count: run.count, redacted } : { ...run, redacted })];
    }
    return this.passEach(run, dropsEndings);
  }

  /** Takes a line with its ending, or a piece of one, and returns its text as it may be shown. */
  line(line: string, isPiece = false): Safe<string> {
    const text = chomp(line);
    const whole = this.before + text;
    const keeps = isPiece && whole.length <= MAX_CONTEXT_LENGTH;
    const placed = this.placedSpans(whole, line.length - text.length, keeps);
    const spans = shifted([...placed, ...this.known.find(whole, { cutOff: isPiece })], -this.before.length);
    for (const { start, end, passwords = [] } of placed) {
      this.known.add(whole.slice(start, end), "masked");
      if (!isPiece) for (const password of passwords) this.known.add(password, "login");
    }
    this.hidesLine = isPiece && (keeps ? this.hidesLine : placed.some(({ end }) => end === whole.length));
    this.before = isPiece ? whole.slice(-MAX_CONTEXT_LENGTH) : "";
    if (!keeps) this.read = this.before.length;
    return this.unlessErasingShows(maskSpans(text, spans));
  }

  /** The same for a script's step, whose mark is no part of its line. */
  withLead(lead: string, text: string, isPiece: boolean): Safe<string> {
    return seal(lead + this.line(isPiece ? text : `${text}\r\n`, isPiece));
  }

  /** What `line` would return now. */
  peek(line: string, isPiece = false): Safe<string> {
    const text = chomp(line);
    const whole = this.before + text;
    const placed = this.placedSpans(whole, line.length - text.length, true);
    return this.unlessErasingShows(
      maskSpans(text, shifted([...placed, ...this.known.find(whole, { cutOff: isPiece })], -this.before.length)),
    );
  }

  /** The bytes of lines that have passed, for a dump. */
  bytesOf(passed: SafeLines[]): Safe<Buffer> {
    const encode = (run: LineRun): Buffer[] =>
      linesOf(run).flatMap((line, index) => {
        const original = run.originals?.get(index);
        return original ? [original, Buffer.from(line.endsWith("\n") ? "\n" : "")] : this.codec.encode(line);
      });
    return seal(Buffer.concat(passed.flatMap(encode)));
  }

  /** Lines that have passed, without the start of the first, which is recorded already. */
  without(start: string, lines: SafeLines): SafeLines {
    const [bytes, recorded] = [Buffer.concat(lines.parts), Buffer.from(start)];
    // A secret that lies across the two parts is masked otherwise in the whole.
    let same = 0;
    while (same < recorded.length && bytes[same] === recorded[same]) same++;
    const rest = bytes.subarray(characterBoundary(bytes.subarray(0, same)));
    const nothingMore = rest[0] === CUT;
    return seal({ ...lines, parts: [rest.subarray(Number(nothingMore))], count: lines.count - Number(nothingMore) });
  }

  /** Waiting text as a line of its own. */
  waiting(text: string): SafeLines {
    const masked = this.peek(text, true);
    return seal({ ...runOf([masked]), redacted: masked !== chomp(text) });
  }

  /** Whether no reader has a use for any of these lines. */
  private isIgnored({ parts, cuts }: LineRun): boolean {
    const { readers, patterns } = this.rules;
    if (patterns.length > 0 || this.hidesLine || this.before || cuts || parts.some((part) => part.includes(CUT)))
      return false;
    return readers.every((reader) => reader.ignores && parts.every((part) => reader.ignores?.(part.toString())));
  }

  private unlessErasingShows(masked: string): Safe<string> {
    const left = this.rules.overwrites ? overwritten(masked) : masked;
    const spans = left === masked ? [] : this.known.find(left);
    return seal(spans.length > 0 ? maskSpans(left, spans) : masked);
  }

  private passEach(run: LineRun, dropsEndings: boolean): SafeLines[] {
    const { messages } = this.rules;
    const groups: { lines: string[]; redacted: boolean; originals?: Map<number, Buffer> }[] = [];
    for (const [index, line] of linesOf(run).entries()) {
      const text = chomp(line);
      // A control key, such as Ctrl-C, gives its line up.
      const masked = this.line(line, run.cuts?.has(index) || (!messages && !/[\0-\x1f]$/.test(line)));
      const redacted = masked !== text;
      const original = redacted ? undefined : run.originals?.get(index);
      let group = groups.at(-1);
      // A line that was not UTF-8 stands alone, as a WebSocket sends it as a binary message.
      if (group?.redacted !== redacted || original || group.originals) {
        group = { lines: [], redacted, originals: original && new Map([[0, original]]) };
        groups.push(group);
      }
      group.lines.push(dropsEndings ? masked : masked + line.slice(text.length));
    }
    if (groups.length === 1 && !groups[0]?.redacted && !dropsEndings) return [seal({ ...run, redacted: false })];
    return groups.map(({ lines, ...rest }) => seal({ ...runOf(lines), ...rest }));
  }

  /** With `tentative`, the readers are left as they were. */
  private placedSpans(whole: string, endingBytes: number, tentative: boolean): SecretSpan[] {
    const { readers, patterns, harmless } = this.rules;
    const spans = this.hidesLine ? restOf(whole, 0, [whole]) : [];
    if (readers.length > 0) {
      const text = whole.slice(this.read);
      const line = {
        text,
        endingBytes,
        bytes: this.codec.utf8 ? Buffer.byteLength(text) : this.codec.encode(text).length,
      };
      const owner = readers.find(({ inPayload }) => inPayload);
      for (const reader of owner ? [owner] : readers)
        spans.push(...shifted((tentative ? copyOf(reader) : reader).sent(line), this.read));
    }
    for (const pattern of patterns) this.addMatches(whole, pattern, tentative, spans);
    return harmless ? spans.filter(({ start, end }) => !harmless.test(whole.slice(start, end))) : spans;
  }

  private addMatches(text: string, pattern: Pattern, tentative: boolean, spans: SecretSpan[]): void {
    for (const match of pattern.matches(text)) {
      const [start, end] = match === GAVE_UP ? [0, text.length] : match;
      spans.push({ start, end });
      if (match === GAVE_UP) this.rules.warn(pattern.complaint("that line is masked whole"));
      else if (!tentative) this.known.add(text.slice(start, end), "redacted");
    }
  }
}

function copyOf(reader: SecretReader): SecretReader {
  return Object.assign(Object.create(Object.getPrototypeOf(reader)), reader);
}

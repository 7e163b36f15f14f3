import type { Codec } from "../../text/encoding.ts";
import { GAVE_UP, Pattern } from "../../text/regex/pattern.ts";
import { chomp } from "../../text/run.ts";
import type { Protocol } from "./protocol.ts";
import { MASK, type SecretReader } from "./secrets.ts";

/** Masks the secrets in one connection's sent lines: the protocol's, and what --redact matches. */
export class Redactor {
  private readonly reader: SecretReader | undefined;
  private readonly patterns: Pattern[];

  constructor(
    protocol: Protocol | undefined,
    patterns: RegExp[],
    private readonly codec: Codec,
    private readonly warn: (text: string) => void,
  ) {
    this.patterns = patterns.map((each) => new Pattern(each));
    this.reader = protocol?.secrets();
  }

  /** Whether `received` has any use for lines now. */
  get listening(): boolean {
    return this.reader?.listening ?? false;
  }

  /** Takes a line with its ending, and returns its text as it may be shown. */
  sent(line: string): string {
    return this.read(line, this.reader);
  }

  /** What `sent` would return now. */
  peek(line: string): string {
    const { reader } = this;
    return this.read(line, reader && Object.assign(Object.create(Object.getPrototypeOf(reader)), reader));
  }

  received(text: string): void {
    this.reader?.received?.(text);
  }

  private read(line: string, reader: SecretReader | undefined): string {
    const text = chomp(line);
    const bytes = this.codec.utf8 ? Buffer.byteLength(text) : this.codec.encode(text).length;
    let masked = reader?.sent({ text, bytes, endingBytes: line.length - text.length }) ?? text;
    for (const pattern of this.patterns) masked = this.maskMatches(masked, pattern);
    return masked;
  }

  private maskMatches(text: string, pattern: Pattern): string {
    let [masked, copied] = ["", 0];
    for (let from = 0; from <= text.length; ) {
      const spans = pattern.exec(text, from);
      if (spans === GAVE_UP) {
        this.warn(pattern.complaint("that line is masked whole"));
        return MASK;
      }
      if (!spans) break;
      const [start = 0, end = 0] = spans;
      if (end > start) [masked, copied] = [masked + text.slice(copied, start) + MASK, end];
      from = Math.max(end, start + 1);
    }
    return masked + text.slice(copied);
  }
}

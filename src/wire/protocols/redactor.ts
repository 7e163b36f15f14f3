import type { Codec } from "../text/encoding.ts";
import { chomp } from "../text/run.ts";
import type { Protocol } from "./protocol.ts";
import { MASK, type SecretReader } from "./secrets.ts";

/** Masks the secrets in one connection's sent lines: the protocol's, and what --redact matches. */
export class Redactor {
  private readonly reader: SecretReader | undefined;

  constructor(
    protocol: Protocol | undefined,
    /** Global patterns, each of whose matches is masked. */
    private readonly patterns: RegExp[],
    private readonly codec: Codec,
  ) {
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
    for (const pattern of this.patterns) masked = masked.replace(pattern, (match) => match && MASK);
    return masked;
  }
}

import { chomp } from "../../text/run.ts";
import type { Lines } from "../../wire/incoming.ts";
import { eachLine } from "../../wire/incoming.ts";
import { protocolNamed } from "../../wire/protocols/index.ts";
import { Redactor } from "../../wire/protocols/redactor.ts";
import { MASK, maskTexts } from "../../wire/protocols/secrets.ts";
import type { Context } from "../context.ts";

/** Finds the secrets in one connection's lines: the protocol's, what --redact matches, and a script's. */
export class Masker {
  private secrets: ReadonlySet<string> = new Set();
  private readonly redactor: Redactor | undefined;
  private inSecretLine = false;

  constructor({ settings, codec, alerts }: Context) {
    if (settings.protocol || settings.redact.length > 0)
      this.redactor = new Redactor(protocolNamed(settings.protocol), settings.redact, codec, (text) =>
        alerts.warnRarely(text),
      );
  }

  /** Whether a sent line could hold a secret at all. */
  get watchesSent(): boolean {
    return this.redactor !== undefined || this.secrets.size > 0;
  }

  /** The set may grow later. */
  keep(secrets: ReadonlySet<string>): void {
    this.secrets = secrets;
  }

  text(text: string): string {
    return maskTexts(text, this.secrets);
  }

  /** Follows the server's challenges, and returns whether any of these lines repeats a secret. */
  received(lines: Lines): boolean {
    const { redactor } = this;
    if (redactor?.listening) eachLine(lines, undefined, (text) => redactor.received(text));
    return [...this.secrets].some((secret) => lines.run.parts.some((part) => part.includes(secret)));
  }

  /** Takes a line with its ending, and returns its text as it may be shown. */
  sent(line: string, secret: boolean): string {
    const read = this.text(this.redactor?.sent(line) ?? chomp(line));
    const masked = secret || this.inSecretLine ? MASK : read;
    this.inSecretLine = masked !== chomp(line) && line === chomp(line);
    return masked;
  }

  /** The last line was whole, though it had no ending. */
  endLine(): void {
    this.inSecretLine = false;
  }

  /** What `sent` would return now. */
  peek(line: string): string {
    return this.text(this.redactor?.peek(line) ?? chomp(line));
  }
}

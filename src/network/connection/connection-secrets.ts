import { isListener, scriptOf } from "../../actor/settings.ts";
import { Pattern } from "../../text/regex/pattern.ts";
import { LF, linesOf } from "../../text/run.ts";
import type { Lines, PartialLine } from "../../wire/incoming.ts";
import { clientReaders } from "../../wire/protocols/index.ts";
import type { LineRules } from "../../wire/secrets/line-redactor.ts";
import { LineRedactor } from "../../wire/secrets/line-redactor.ts";
import { asksForSecret } from "../../wire/secrets/password-prompt.ts";
import type { Context } from "../context.ts";
import { PROMPT_AFTER_MS } from "./waiting-text.ts";

const MAX_QUESTION_BYTES = 4096;
/** Where the protocol is a guess, these words after AUTH could pass for the password of Redis's AUTH. */
const NO_PASSWORD = /^(?:PLAIN|LOGIN|CRAM-MD5|XOAUTH2|TLS|SSL)$/;

/** The redactors of one connection's two directions, and what each direction makes secret in the other. */
export class ConnectionSecrets {
  readonly sent: LineRedactor;
  readonly received: LineRedactor;
  private askedAt: number | undefined;
  private waitingLength = 0;
  /** How much of the waiting text has had its answer. */
  private answeredLength = 0;

  constructor(
    private readonly context: Context,
    id: number,
    /** Told when the peer starts or stops asking for a password. */
    private readonly onAsking: (asking: boolean) => void,
  ) {
    const { settings, codec, framing, redactor } = context;
    const known = redactor.secretsOf(id);
    const rules = rulesFor(context);
    const messages = framing.carrier !== "stream";
    this.sent = new LineRedactor(known, codec, { ...rules, messages });
    const readers = isListener(settings.role)
      ? clientReaders(settings.secrets.protocol, scriptOf(settings.service) !== undefined)
      : [];
    const harmless = readers.length > 1 ? NO_PASSWORD : undefined;
    const { overwrites } = settings.display;
    this.received = new LineRedactor(known, codec, { ...rules, messages, overwrites, readers, harmless, patterns: [] });
  }

  /** Under a protocol, text that waits is only a line that has yet to end. */
  waits({ text }: PartialLine, echoTaken: boolean): void {
    if (this.context.settings.secrets.protocol) return;
    const waiting = text(MAX_QUESTION_BYTES);
    this.waitingLength = waiting.length;
    if (this.askedAt !== undefined || !asksForSecret(waiting.slice(this.answeredLength), echoTaken)) return;
    this.askedAt = performance.now();
    this.setAsking(true);
  }

  receivedLines(lines: Lines): void {
    this.sent.heard(lines);
    this.waitingLength = this.answeredLength = 0;
    // A device may print a log line while it waits for the password.
    if (performance.now() - (this.askedAt ?? -Infinity) >= PROMPT_AFTER_MS) return;
    this.askedAt = undefined;
    this.setAsking(false);
  }

  /** To be called once the lines have passed their redactor. */
  sentLines(lines: Lines): void {
    this.received.heard(lines);
    this.answeredLength = this.waitingLength;
    if (this.askedAt !== undefined && !this.sent.hidesLine) {
      this.askedAt = undefined;
      this.setAsking(false);
    }
    const last = lines.run.parts.at(-1);
    if (scriptOf(this.context.settings.service)?.role === "mock" && last?.at(-1) !== LF)
      this.received.hidesLine ||= asksForSecret(linesOf(lines.run).at(-1) ?? "");
  }

  close(): void {
    if (this.askedAt !== undefined) this.onAsking(false);
  }

  private setAsking(asking: boolean): void {
    this.sent.hidesLine = asking;
    this.onAsking(asking);
  }
}

/** The rules for what the user sends, with readers that have seen nothing yet. */
export function rulesFor({ settings: { secrets }, alerts }: Context): LineRules {
  return {
    readers: clientReaders(secrets.protocol, false),
    patterns: secrets.patterns.map((each) => new Pattern(each)),
    messages: false,
    warn: (text) => alerts.warnRarely(text),
  };
}

// Masks the secrets on one connection. Each direction has a redactor, which hides passwords in its lines before they are
// shown or recorded. The two depend on each other: what the server asks decides whether our next line is a password.

import { isListener, type SecretSettings, type Settings, scriptOf } from "../../actor/settings.ts";
import type { Codec } from "../../text/encoding.ts";
import { Pattern } from "../../text/regex/pattern.ts";
import { LF, linesOf } from "../../text/run.ts";
import type { Lines, PartialLine } from "../../wire/incoming.ts";
import { clientReaders, serverReaders } from "../../wire/protocols/index.ts";
import type { KnownSecrets } from "../../wire/secrets/known.ts";
import { LineRedactor, type LineRules } from "../../wire/secrets/line-redactor.ts";
import { asksForOther, asksForSecret, lineAsksForSecret } from "../../wire/secrets/password-prompt.ts";
import type { Alerts } from "../events/alerts.ts";
import { PROMPT_AFTER_MS } from "./partial-line.ts";

/** A prompt for a password is short, so no more than this much of an unfinished line is looked at. */
const MAX_QUESTION_BYTES = 4096;
/**
 * A mock with no protocol reads its client's lines by the rules of every protocol. By those of Redis, the word after
 * AUTH is a password, but these words are the names of mechanisms in mail and FTP.
 */
const MECHANISM_NAMES = /^(?:PLAIN|LOGIN|CRAM-MD5|XOAUTH2|TLS|SSL)$/;

type SecretsSettings = Pick<Settings, "secrets" | "role" | "service" | "traffic" | "display">;

export class ConnectionSecrets {
  readonly sent: LineRedactor;
  readonly received: LineRedactor;
  /** When the peer began to ask for a password. It is undefined while the peer is not asking. */
  private askedAt: number | undefined;
  /** The length of the peer's unfinished line, and how much of it we have answered. One line can hold two prompts. */
  private partialLength = 0;
  private answeredLength = 0;
  /** Under Telnet: the peer's last line with any text in it since we last sent one, and whether that line is the question. */
  private lastLine = "";
  private askedByLine = false;

  constructor(
    private readonly settings: SecretsSettings,
    codec: Codec,
    known: KnownSecrets,
    alerts: Alerts,
    /** Called when the peer starts or stops asking for a password, so that the prompt can hide what is typed. */
    private readonly onAsking: (asking: boolean) => void,
  ) {
    const { secrets, role, service, traffic, display } = settings;
    const sentRules = { ...sentLineRules(secrets, alerts), messages: traffic.carrier !== "stream" };
    this.sent = new LineRedactor(known, codec, sentRules);

    // The received lines are a client's when we are the server, and a protocol has other rules for those.
    const isMock = scriptOf(service) !== undefined;
    const readers = isListener(role) ? clientReaders(secrets.protocol, isMock) : serverReaders(secrets.protocol);
    const harmless = readers.length > 1 ? MECHANISM_NAMES : undefined;
    const receivedRules = { ...sentRules, overwrites: display.overwrites, readers, harmless, patterns: [] };
    this.received = new LineRedactor(known, codec, receivedRules);
  }

  /** Whether the peer's unfinished line is a prompt for a password, which has not been answered yet. */
  get peerAsksForPassword(): boolean {
    return this.askedAt !== undefined;
  }

  /** Looks for a password prompt in text that has no line ending. `peerEchoes` is Telnet's sign of one. */
  receivedPartialLine({ text }: PartialLine, peerEchoes: boolean): void {
    if (!this.looksForPrompts) return;
    const partial = text(MAX_QUESTION_BYTES);
    this.partialLength = partial.length;
    // The whole line that seemed to ask for a password was only a notice, such as one about its expiry.
    if (this.askedByLine && asksForOther(partial)) this.setAsking(false);
    if (this.peerAsksForPassword || !asksForSecret(partial.slice(this.answeredLength), peerEchoes)) return;
    this.setAsking(true);
  }

  /**
   * A Telnet server has offered to echo, and has no unfinished line. It may have asked for the password in its last whole
   * line. `hidesInput` says that the offer is not just a part of character mode.
   */
  echoOfferedAfterLine(hidesInput: boolean): void {
    if (this.peerAsksForPassword || this.partialLength > 0 || !lineAsksForSecret(this.lastLine, hidesInput)) return;
    this.setAsking(true);
    this.askedByLine = true;
  }

  receivedLines(lines: Lines): void {
    if (this.settings.traffic.telnet && this.looksForPrompts) this.lastLine = lastTextIn(lines) || this.lastLine;
    this.sent.heard(lines);
    this.partialLength = 0;
    this.answeredLength = 0;
    // Text that is finished at once was no prompt, but a line that came in two packets. Text that has waited is a
    // prompt, and stays one even if the device prints a log line while it waits for the password.
    const wasNoPrompt = this.askedAt !== undefined && performance.now() - this.askedAt < PROMPT_AFTER_MS;
    if (wasNoPrompt) this.setAsking(false);
  }

  /** To be called once the sent lines have been masked. */
  sentLines(lines: Lines): void {
    this.received.heard(lines);
    this.answeredLength = this.partialLength;
    this.lastLine = "";
    const hasAnswered = this.peerAsksForPassword && !this.sent.hidesLine;
    if (hasAnswered) this.setAsking(false);

    // A mock may itself prompt for a password, and then its client's next line is one.
    const isUnfinished = lines.run.parts.at(-1)?.at(-1) !== LF;
    if (scriptOf(this.settings.service)?.role === "mock" && isUnfinished)
      this.received.hidesLine ||= asksForSecret(linesOf(lines.run).at(-1) ?? "");
  }

  /** The connection is over, so the prompt must stop hiding what is typed. */
  close(): void {
    if (this.peerAsksForPassword) this.onAsking(false);
  }

  /** The known protocols have no prompts. There, unfinished text is just a line whose rest is on its way. */
  private get looksForPrompts(): boolean {
    const { protocol, source } = this.settings.secrets;
    return protocol === undefined || source === "port";
  }

  private setAsking(asking: boolean): void {
    this.askedByLine = false;
    this.askedAt = asking ? performance.now() : undefined;
    this.sent.hidesLine = asking;
    this.onAsking(asking);
  }
}

function lastTextIn({ run }: Lines): string {
  const tail = Buffer.concat(run.parts.slice(-2)).subarray(-MAX_QUESTION_BYTES).toString();
  return (
    tail
      .trimEnd()
      .split(/[\r\n]/)
      .at(-1) ?? ""
  );
}

/** The rules for masking what the user sends. Its readers keep state, so each stream of lines needs new rules. */
export function sentLineRules(secrets: SecretSettings, alerts: Alerts): LineRules {
  return {
    readers: clientReaders(secrets.protocol, false),
    patterns: secrets.patterns.map((each) => new Pattern(each)),
    messages: false,
    warn: (text) => alerts.warnRarely(text),
  };
}

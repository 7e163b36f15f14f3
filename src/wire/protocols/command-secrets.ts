import type { SecretReader, SecretSpan, SentLine } from "../secrets/spans.ts";
import { restOf, spanAfter } from "../secrets/spans.ts";

export interface CommandRules {
  /** In a command, all that follows a match is secret. */
  secretAfter: RegExp[];
  /** A login whose answers follow on lines of their own. No answer is one of the `verbs`. */
  sasl?: { opens: RegExp; challenge: RegExp; verbs: string[] };
  /** A command whose text follows, up to a line with one dot. */
  dottedText?: { opens: RegExp; goAhead: RegExp; plainLogin: RegExp };
}

const BASE64 = /^\s*[A-Za-z0-9+/]+=*\s*$/;
const MECHANISM = /\s(?:PLAIN|LOGIN|NTLM|GSSAPI|EXTERNAL|X?OAUTH\w+|(?:S?CRAM|DIGEST|GS2)-[\w-]+)(?:\s|$)/i;

/** For protocols with a command to a line. Piped lines outrun the server, so it waits for no answer. */
export class CommandSecrets implements SecretReader {
  /** A login that is "doubtful" may be another protocol's command, until the server gives a challenge. */
  private login: "closed" | "doubtful" | "open" | "challenged" = "closed";
  /** A refusal may be the answer to an earlier command, so the go-ahead can still follow it. */
  private text: "closed" | "asked" | "refused" | "open" = "closed";
  private guessedVerbs: string[] | undefined;

  constructor(private readonly rules: CommandRules) {}

  guessed(verbs: string[]): void {
    this.guessedVerbs = verbs;
  }

  get listening(): boolean {
    return this.login !== "closed" || this.text === "asked" || this.text === "refused";
  }

  get inPayload(): boolean {
    return this.text === "open";
  }

  protected get inText(): boolean {
    return this.text === "asked" || this.text === "open";
  }

  sent({ text }: SentLine): SecretSpan[] {
    const { dottedText } = this.rules;
    if (this.inText) {
      if (text === ".") this.text = "closed";
      // A paste or a pipe outruns the server, which may yet refuse the text. So a line that is plainly a login is one.
      return this.text === "asked" && dottedText?.plainLogin.test(text) ? this.command(text) : this.answer(text);
    }
    if (this.answersLogin(text)) return this.answer(text);
    if (dottedText?.opens.test(text)) this.text = "asked";
    else if (text === ".") this.text = "closed";
    return this.command(text);
  }

  private command(text: string): SecretSpan[] {
    if (!this.rules.sasl?.opens.test(text)) this.login = "closed";
    else this.login = this.guessedVerbs && !MECHANISM.test(text) ? "doubtful" : "open";
    return spanAfter(text, this.rules.secretAfter);
  }

  private answer(text: string): SecretSpan[] {
    this.login = this.answersLogin(text) ? "open" : "closed";
    return this.login === "open" ? restOf(text) : [];
  }

  received(text: string): void {
    if (this.login !== "closed" && this.rules.sasl?.challenge.test(text)) this.login = "challenged";
    if (this.text === "closed" || this.text === "open") return;
    if (this.rules.dottedText?.goAhead.test(text)) this.text = "open";
    else if (/^[45]\d\d\b/.test(text)) this.text = "refused";
  }

  private answersLogin(text: string): boolean {
    if (this.login !== "open") return this.login === "challenged";
    return (
      text === "" ||
      (BASE64.test(text) && !(this.guessedVerbs ?? this.rules.sasl?.verbs)?.includes(text.trim().toUpperCase()))
    );
  }
}

/** Always the same length, so that it says nothing about the secret. */
export const MASK = "********";

/** A sent line without its ending, and the sizes of both on the wire. */
export interface SentLine {
  text: string;
  bytes: number;
  endingBytes: number;
}

/** Follows one connection's framing, so that it knows a command from a payload. A shallow copy of it must be a snapshot. */
export interface SecretReader {
  /** Returns the text as it may be shown. */
  sent(line: SentLine): string;
  received?(text: string): void;
  /** Whether `received` has any use for lines now. */
  readonly listening?: boolean;
}

/** Masks all that follows the first lead that matches. */
export function maskAfter(text: string, leads: RegExp[]): string {
  for (const pattern of leads) {
    const lead = pattern.exec(text)?.[0];
    if (lead !== undefined && lead.length < text.length) return lead + MASK;
  }
  return text;
}

/** The longest go first, so that none is left showing in part. */
export function maskTexts(text: string, secrets: ReadonlySet<string>): string {
  const present = [...secrets].filter((secret) => text.includes(secret)).sort((a, b) => b.length - a.length);
  return present.length === 0 ? text : text.replace(new RegExp(present.map(RegExp.escape).join("|"), "g"), MASK);
}

export interface CommandRules {
  /** In a command, all that follows a match is secret. */
  secretAfter: RegExp[];
  /** A login whose answers follow on lines of their own. No answer is one of the `verbs`. */
  sasl?: { opens: RegExp; challenge: RegExp; verbs: string[] };
  /** A command whose text follows, up to a line with one dot. */
  dottedText?: { opens: RegExp; goAhead: RegExp };
}

const BASE64 = /^\s*[A-Za-z0-9+/]+=*\s*$/;

/** For protocols with a command to a line. Piped lines outrun the server, so it waits for no answer. */
export class CommandSecrets implements SecretReader {
  private login: "closed" | "open" | "challenged" = "closed";
  /** A refusal may be the answer to an earlier command, so the go-ahead can still follow it. */
  private text: "closed" | "asked" | "refused" | "open" = "closed";

  constructor(private readonly rules: CommandRules) {}

  get listening(): boolean {
    return this.login !== "closed" || this.text === "asked" || this.text === "refused";
  }

  protected get inText(): boolean {
    return this.text === "asked" || this.text === "open";
  }

  sent({ text }: SentLine): string {
    const { secretAfter, sasl, dottedText } = this.rules;
    if (this.inText) {
      if (text === ".") this.text = "closed";
      return text;
    }
    if (this.answersLogin(text)) {
      this.login = "open";
      return text && MASK;
    }
    this.login = sasl?.opens.test(text) ? "open" : "closed";
    if (dottedText?.opens.test(text)) this.text = "asked";
    else if (text === ".") this.text = "closed";
    return maskAfter(text, secretAfter);
  }

  received(text: string): void {
    if (this.login === "open" && this.rules.sasl?.challenge.test(text)) this.login = "challenged";
    if (this.text === "closed" || this.text === "open") return;
    if (this.rules.dottedText?.goAhead.test(text)) this.text = "open";
    else if (/^[45]\d\d\b/.test(text)) this.text = "refused";
  }

  private answersLogin(text: string): boolean {
    if (this.login !== "open") return this.login === "challenged";
    return text === "" || (BASE64.test(text) && !this.rules.sasl?.verbs.includes(text.trim().toUpperCase()));
  }
}

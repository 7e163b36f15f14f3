// Finds the secrets in protocols that put one command on each line: SMTP, IMAP, POP3, NNTP and FTP.
//
// The argument of a command such as PASS is easy to find. Two things need state. A SASL login goes on over further
// lines, which are secret although they hold no command. And the lines of a mail are not commands, whatever they say.
// Lines that are piped or pasted leave before the server has answered, so the state cannot rely on its answers alone.

import type { SecretReader, SecretSpan, SentLine } from "../secrets/spans.ts";
import { restOf, spanAfter } from "../secrets/spans.ts";

/** What one protocol's secrets look like. */
export interface CommandRules {
  /** Each of these matches the start of a command, and the rest of that line is secret. */
  secretAfter: RegExp[];
  /** A login in which the client answers the server's challenges, each on a line of its own. */
  sasl?: {
    /** The command that begins the login. */
    opens: RegExp;
    /** The server's request for the next answer. */
    challenge: RegExp;
    /** The protocol's commands. A word such as QUIT is valid base64, but is not taken for an answer. */
    verbs: string[];
  };
  /** A payload, such as a mail, that follows its command and ends at a line with only a dot. */
  dottedText?: {
    /** The command that asks to send the payload. */
    opens: RegExp;
    /** The server's agreement to take the payload. */
    goAhead: RegExp;
    /** A line that is so plainly a login that it counts as one until the server has agreed. */
    plainLogin: RegExp;
  };
}

/** How far a SASL login has come. */
type SaslState =
  /** No login is under way. */
  | "closed"
  /** The protocol is a guess, and the command may be another's, such as Redis's AUTH. A challenge will settle that. */
  | "doubtful"
  /** A login is under way, so a line that looks like an answer is one. */
  | "open"
  /** The server has sent a challenge, so the next line is an answer, whatever it looks like. */
  | "challenged";

/** How far a payload that ends in a dot has come. */
type DottedTextState =
  /** No payload is under way. */
  | "closed"
  /** The client has asked to send one, and the server has yet to answer. */
  | "asked"
  /** The server has sent an error. That may have been for an earlier command, so the go-ahead can still follow. */
  | "refused"
  /** The server has agreed, and the client is sending the payload. */
  | "open";

const BASE64 = /^\s*[A-Za-z0-9+/]+=*\s*$/;
/** The name of a common SASL mechanism, which shows that a command really begins a SASL login. */
const SASL_MECHANISM = /\s(?:PLAIN|LOGIN|NTLM|GSSAPI|EXTERNAL|X?OAUTH\w+|(?:S?CRAM|DIGEST|GS2)-[\w-]+)(?:\s|$)/i;
/** A reply whose code begins with 4 or 5, which reports a failure. */
const ERROR_REPLY = /^[45]\d\d\b/;

/** Follows one connection of such a protocol, and says where the secrets lie in each of the client's lines. */
export class CommandSecrets implements SecretReader {
  private saslState: SaslState = "closed";
  private textState: DottedTextState = "closed";
  /** Set only where the protocol is a guess: the commands of all the protocols that it may be. */
  private guessedVerbs: string[] | undefined;

  constructor(private readonly rules: CommandRules) {}

  markAsGuess(verbs: string[]): void {
    this.guessedVerbs = verbs;
  }

  get listening(): boolean {
    return this.saslState !== "closed" || this.awaitsGoAhead;
  }

  get inPayload(): boolean {
    return this.textState === "open";
  }

  /** Whether the client's lines are taken for a payload, which the server has either agreed to or not yet refused. */
  protected get inText(): boolean {
    return this.textState === "asked" || this.textState === "open";
  }

  private get awaitsGoAhead(): boolean {
    return this.textState === "asked" || this.textState === "refused";
  }

  sent({ text }: SentLine): SecretSpan[] {
    if (this.inText) return this.readPayloadLine(text);
    if (this.isSaslAnswer(text)) return this.readPossibleAnswer(text);

    if (this.rules.dottedText?.opens.test(text)) this.textState = "asked";
    else if (text === ".") this.textState = "closed";
    return this.readCommand(text);
  }

  received(text: string): void {
    if (this.saslState !== "closed" && this.rules.sasl?.challenge.test(text)) this.saslState = "challenged";

    if (!this.awaitsGoAhead) return;
    if (this.rules.dottedText?.goAhead.test(text)) this.textState = "open";
    else if (ERROR_REPLY.test(text)) this.textState = "refused";
  }

  /**
   * A payload is left as it is. But until the server has agreed to take the payload, it may yet refuse, and would then
   * read these lines as commands. So a plain login among them is masked, and so are the answers that follow it.
   */
  private readPayloadLine(text: string): SecretSpan[] {
    if (text === ".") this.textState = "closed";
    const mayBeLogin = this.textState === "asked" && this.rules.dottedText?.plainLogin.test(text);
    return mayBeLogin ? this.readCommand(text) : this.readPossibleAnswer(text);
  }

  /** A command ends any login that was under way, and may begin another. */
  private readCommand(text: string): SecretSpan[] {
    if (!this.rules.sasl?.opens.test(text)) this.saslState = "closed";
    else if (this.guessedVerbs && !SASL_MECHANISM.test(text)) this.saslState = "doubtful";
    else this.saslState = "open";
    return spanAfter(text, this.rules.secretAfter);
  }

  /** An answer is secret as a whole, and more answers may follow it. Any other line ends the login. */
  private readPossibleAnswer(text: string): SecretSpan[] {
    const isAnswer = this.isSaslAnswer(text);
    this.saslState = isAnswer ? "open" : "closed";
    return isAnswer ? restOf(text) : [];
  }

  private isSaslAnswer(text: string): boolean {
    if (this.saslState === "challenged") return true;
    if (this.saslState !== "open") return false;

    // With no challenge to go by, an answer is an empty line, or base64 that is not also a command.
    if (text === "") return true;
    const verbs = this.guessedVerbs ?? this.rules.sasl?.verbs;
    return BASE64.test(text) && !verbs?.includes(text.trim().toUpperCase());
  }
}

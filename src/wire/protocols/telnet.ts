// A Telnet server mixes commands into its text, mostly to negotiate options (RFC 854). Each command starts with the
// byte IAC. confab takes the commands out of the text, and declines every option, which leaves a plain stream of lines.

/** "Interpret as command". Two in a row stand for the byte 255 in the text. */
const IAC = 255;
/** Starts a subnegotiation: the parameters of an option, which last until the next command. */
const SB = 250;
// The four verbs that an option's number follows. WILL offers and DONT declines; DO asks and WONT refuses.
const WILL = 251;
const WONT = 252;
const DO = 253;
const DONT = 254;

// The two options whose offer says something about the server (RFC 857 and RFC 858).
const ECHO = 1;
const SUPPRESS_GO_AHEAD = 3;

const NUL = 0;
const CR = 13;

/**
 * A subnegotiation that is never closed would swallow all the text after it, so it is taken to end after this many
 * bytes. The limit can be low: every option is declined, so the server has no reason to subnegotiate at all.
 */
const MAX_SUBNEGOTIATION_BYTES = 1024;

/** What `send` at the command prompt can send: a break, an interrupt, and "are you there". */
export const TELNET_COMMANDS: Record<string, Uint8Array> = {
  brk: Uint8Array.of(IAC, 243),
  ip: Uint8Array.of(IAC, 244),
  ayt: Uint8Array.of(IAC, 246),
};

/** What the next byte is. A "command" follows an IAC, and an "option" follows a verb. */
type TelnetState = "text" | "command" | "option" | "subnegotiation" | "subnegotiation-command";

/** What a `TelnetFilter` makes of one read. */
export interface FilteredRead {
  /** The read without its commands. */
  text: Buffer;
  /** The refusals to send back. It is empty if the read negotiated nothing. */
  answer: Buffer;
}

/** Separates one connection's commands from its text. It holds no text back, and a command may span two reads. */
export class TelnetFilter {
  private state: TelnetState = "text";
  /** The byte after the latest IAC. */
  private command = DO;
  private subnegotiationBytes = 0;
  private afterCr = false;
  // What the server has offered since we last sent something.
  echoOffered = false;
  private suppressGoAheadOffered = false;

  constructor(
    /** A raw stream gets Ncat's ways: WONT and DONT are answered too, no NUL is dropped, nothing is escaped. */
    private readonly raw: boolean,
    /** Whether to keep to RFC 854's terminal: a lone CR is sent as CR NUL, and a received NUL does nothing. */
    private readonly isTerminal = false,
  ) {}

  /**
   * Whether the server wants the next line hidden, as for a password. A server asks for that by offering to echo, and
   * then not echoing. If it also offers to suppress go-aheads, it is only asking for character mode.
   */
  get hidesInput(): boolean {
    return this.echoOffered && !this.suppressGoAheadOffered;
  }

  /**
   * The bytes to send for this text, with each IAC doubled. Bytes that are `exact`, such as a Telnet command, stay as
   * they are. Whatever is sent answers the server's request for hidden input, so `hidesInput` becomes false.
   */
  escape(bytes: Buffer, exact = false): Buffer {
    this.echoOffered = false;
    this.suppressGoAheadOffered = false;
    if (this.raw || exact) return bytes;
    if (!this.isTerminal && !bytes.includes(IAC)) return bytes;

    const doubled = bytes.toString("latin1").replaceAll("\xff", "\xff\xff");
    const padded = this.isTerminal ? doubled.replace(/\r(?!\n)/g, "\r\0") : doubled;
    return Buffer.from(padded, "latin1");
  }

  /** Takes the commands out of the next read. */
  push(chunk: Buffer): FilteredRead {
    const isAllText = this.state === "text" && !chunk.includes(IAC) && !chunk.includes(NUL);
    if (!isAllText) return this.filter(chunk);

    if (chunk.length > 0) this.afterCr = chunk.at(-1) === CR;
    return { text: chunk, answer: Buffer.alloc(0) };
  }

  /** Only an IAC, a NUL and the bytes of a command are looked at one by one. The text between them is copied whole. */
  private filter(chunk: Buffer): FilteredRead {
    const text = Buffer.allocUnsafe(chunk.length);
    let textLength = 0;
    const answer: number[] = [];

    const searchable = chunk.toString("latin1");
    let nextIac = -1;
    let nextNul = -1;
    let at = 0;
    while (at < chunk.length) {
      if (nextIac < at) nextIac = indexOrEnd(searchable, "\xff", at);
      if (nextNul < at) nextNul = indexOrEnd(searchable, "\0", at);
      const plainEnd = this.state === "text" ? Math.min(nextIac, nextNul) : at;

      if (plainEnd > at) {
        textLength += chunk.copy(text, textLength, at, plainEnd);
        this.afterCr = chunk[plainEnd - 1] === CR;
        at = plainEnd;
      } else {
        const byte = chunk[at] as number;
        const isText = this.takeByte(byte, answer);
        if (isText) {
          text[textLength] = byte;
          textLength++;
        }
        at++;
      }
    }
    return { text: text.subarray(0, textLength), answer: Buffer.from(answer) };
  }

  /** Moves to the next state, and adds any refusal to `answer`. Returns whether the byte belongs to the text. */
  private takeByte(byte: number, answer: number[]): boolean {
    switch (this.state) {
      case "text": {
        // Telnet sends a lone CR as CR NUL, so that NUL is not text.
        const isPadding = byte === NUL && (this.afterCr || this.isTerminal) && !this.raw;
        this.afterCr = byte === CR;
        if (byte === IAC) this.state = "command";
        return byte !== IAC && !isPadding;
      }
      case "command":
        this.startCommand(byte);
        return byte === IAC;
      case "option":
        this.declineOption(byte, answer);
        this.state = "text";
        return false;
      case "subnegotiation":
        if (byte === IAC) this.state = "subnegotiation-command";
        else this.skipSubnegotiationByte();
        return false;
      case "subnegotiation-command":
        // A doubled IAC is a byte of the parameters. Any command ends them, and not only SE, which is meant to.
        if (byte === IAC) this.skipSubnegotiationByte();
        else this.startCommand(byte);
        return false;
    }
  }

  private startCommand(command: number): void {
    this.command = command;
    this.subnegotiationBytes = 0;
    if (command === SB) this.state = "subnegotiation";
    else if (command >= WILL && command <= DONT) this.state = "option";
    else this.state = "text";
  }

  private declineOption(option: number, answer: number[]): void {
    const verb = this.command;
    if (verb === WILL && option === ECHO) this.echoOffered = true;
    if (verb === WILL && option === SUPPRESS_GO_AHEAD) this.suppressGoAheadOffered = true;

    // WONT and DONT need no answer, and two sides that both answered them would never stop. Ncat answers all the same.
    const isRefusal = verb === WONT || verb === DONT;
    if (isRefusal && !this.raw) return;
    const isAboutServer = verb === WILL || verb === WONT;
    answer.push(IAC, isAboutServer ? DONT : WONT, option);
  }

  private skipSubnegotiationByte(): void {
    this.subnegotiationBytes++;
    this.state = this.subnegotiationBytes < MAX_SUBNEGOTIATION_BYTES ? "subnegotiation" : "text";
  }
}

function indexOrEnd(text: string, character: string, from: number): number {
  const index = text.indexOf(character, from);
  return index < 0 ? text.length : index;
}

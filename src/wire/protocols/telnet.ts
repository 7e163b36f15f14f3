const SB = 250;
const WILL = 251;
const WONT = 252;
const DO = 253;
const DONT = 254;
const IAC = 255;
const CR = 13;
const ECHO = 1;
const SUPPRESS_GO_AHEAD = 3;
/** Every option is declined, so no subnegotiation is due. One that is never closed ends after this many bytes. */
const MAX_SUBNEGOTIATION_BYTES = 1024;

/** What `send` at the command prompt can send: a break, an interrupt, and "are you there". */
export const TELNET_COMMANDS: Record<string, Uint8Array> = {
  brk: Uint8Array.of(IAC, 243),
  ip: Uint8Array.of(IAC, 244),
  ayt: Uint8Array.of(IAC, 246),
};

type State = "text" | "command" | "option" | "subnegotiation" | "subnegotiation-command";

/** Separates Telnet commands from text, and declines every option. It buffers nothing. */
export class TelnetFilter {
  private state: State = "text";
  private verb = DO;
  private subnegotiated = 0;
  private afterCr = false;
  private echoOffered = false;
  private wantsCharacterMode = false;

  /** A raw stream gets Ncat's ways: it answers refusals too, and leaves the text alone. */
  constructor(
    private readonly raw: boolean,
    /** A CR that no LF follows is sent as CR NUL, as RFC 854 wants. */
    private readonly padsCr = false,
  ) {}

  /**
   * Whether the server has offered to echo since our last line, which is how it asks for input to be hidden. Together
   * with an offer to suppress go-aheads, it asks for character mode instead.
   */
  get takesEcho(): boolean {
    return this.echoOffered && !this.wantsCharacterMode;
  }

  /** What is sent for this text. Bytes that are `exact` stay as they are. */
  escape(bytes: Buffer, exact = false): Buffer {
    this.echoOffered = this.wantsCharacterMode = false;
    if (this.raw || exact || !(this.padsCr || bytes.includes(IAC))) return bytes;
    const text = bytes.toString("latin1").replaceAll("\xff", "\xff\xff");
    return Buffer.from(this.padsCr ? text.replace(/\r(?!\n)/g, "\r\0") : text, "latin1");
  }

  push(chunk: Buffer): { text: Buffer; answer: Buffer } {
    if (this.state === "text" && !chunk.includes(IAC) && !chunk.includes(0)) {
      if (chunk.length > 0) this.afterCr = chunk.at(-1) === CR;
      return { text: chunk, answer: Buffer.alloc(0) };
    }
    const [few, answer]: [number[], number[]] = [[], []];
    const places = chunk.toString("latin1");
    let [iac, nul, length] = [-1, -1, 0];
    const out = Buffer.allocUnsafe(chunk.length);
    for (let at = 0; at < chunk.length; ) {
      if (iac < at) iac = places.indexOf("\xff", at) >>> 0;
      if (nul < at) nul = places.indexOf("\0", at) >>> 0;
      const plain = this.state === "text" ? Math.min(iac, nul, chunk.length) : at;
      if (plain > at) {
        length += chunk.copy(out, length, at, plain);
        this.afterCr = chunk[plain - 1] === CR;
        at = plain;
      } else {
        this.state = this.next(chunk[at++] as number, few, answer);
        if (few.length > 0) out[length++] = few.pop() as number;
      }
    }
    return { text: out.subarray(0, length), answer: Buffer.from(answer) };
  }

  private next(byte: number, text: number[], answer: number[]): State {
    switch (this.state) {
      case "text": {
        // CR NUL is how Telnet sends a CR.
        if (byte !== IAC && (byte !== 0 || !this.afterCr || this.raw)) text.push(byte);
        this.afterCr = byte === CR;
        return byte === IAC ? "command" : "text";
      }
      case "command":
        if (byte === IAC) text.push(IAC);
        [this.verb, this.subnegotiated] = [byte, 0];
        return byte === SB ? "subnegotiation" : byte >= WILL && byte <= DONT ? "option" : "text";
      case "option":
        this.echoOffered ||= this.verb === WILL && byte === ECHO;
        this.wantsCharacterMode ||= this.verb === WILL && byte === SUPPRESS_GO_AHEAD;
        // Two sides that both answer refusals would never stop.
        if (this.raw || this.verb === WILL || this.verb === DO) answer.push(IAC, this.verb < DO ? DONT : WONT, byte);
        return "text";
      case "subnegotiation":
        if (byte === IAC) return "subnegotiation-command";
        return ++this.subnegotiated < MAX_SUBNEGOTIATION_BYTES ? "subnegotiation" : "text";
      case "subnegotiation-command":
        if (byte === IAC) return ++this.subnegotiated < MAX_SUBNEGOTIATION_BYTES ? "subnegotiation" : "text";
        // Any other command ends it, and then does its own work.
        this.state = "command";
        return this.next(byte, text, answer);
    }
  }
}

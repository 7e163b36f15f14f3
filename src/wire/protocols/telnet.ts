const SE = 240;
const SB = 250;
const WILL = 251;
const WONT = 252;
const DO = 253;
const DONT = 254;
const IAC = 255;

type State = "text" | "command" | "option" | "subnegotiation" | "subnegotiation-command";

/** Separates Telnet commands from text, and declines every option. It buffers nothing. */
export class TelnetFilter {
  private state: State = "text";
  private refusal = WONT;

  push(chunk: Buffer): { text: Buffer; answer: Buffer } {
    if (this.state === "text" && !chunk.includes(IAC)) return { text: chunk, answer: Buffer.alloc(0) };
    const text: number[] = [];
    const answer: number[] = [];
    for (const byte of chunk) this.state = this.next(byte, text, answer);
    return { text: Buffer.from(text), answer: Buffer.from(answer) };
  }

  private next(byte: number, text: number[], answer: number[]): State {
    switch (this.state) {
      case "text":
        if (byte === IAC) return "command";
        text.push(byte);
        return "text";
      case "command":
        if (byte === IAC) text.push(IAC);
        if (byte === SB) return "subnegotiation";
        if (byte < WILL || byte > DONT) return "text";
        this.refusal = byte < DO ? DONT : WONT;
        return "option";
      case "option":
        answer.push(IAC, this.refusal, byte);
        return "text";
      case "subnegotiation":
        return byte === IAC ? "subnegotiation-command" : "subnegotiation";
      case "subnegotiation-command":
        return byte === SE ? "text" : "subnegotiation";
    }
  }
}

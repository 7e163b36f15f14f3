import type { Status } from "../actor/events.ts";
import { formatAddress } from "../wire/address.ts";
import { type ByteSink, viewOf } from "../wire/text/byte-sink.ts";
import { sequenceLength } from "../wire/text/lines.ts";
import { CR, CUT, copyPlain, INNER_LF, LF } from "../wire/text/run.ts";
import type { Colours } from "./colours.ts";
import { notation, RESET, REVERSE, UNPRINTABLE, visible } from "./visible.ts";

/** Under --bare a line has none. */
export type Mark = "<" | ">" | "*" | "!" | "";

const COLOURS: Record<Mark, string> = { "": "", "<": "", ">": "\x1b[36m", "*": "\x1b[2m", "!": "\x1b[31m" };
const END_REVERSE = "\x1b[27m";
const TAB = 0x09;

/** What a status says on the screen, if anything. */
export function describe(status: Status): string | undefined {
  switch (status.kind) {
    case "connection-start":
      return status.listening ? undefined : "Connecting ...";
    case "connection-complete":
      return `${status.incoming ? "Connection from" : "Connected to"} ${formatAddress(status.peer)}`;
    case "tls-start":
      return "Initializing TLS ...";
    case "tls-complete":
      return "TLS established";
    case "disconnect":
      if (!status.reason && (status.code ?? 1000) === 1000) return "Disconnected";
      return `Disconnected (${status.code}${status.reason ? `: ${status.reason}` : ""})`;
    case "error":
      return status.message;
    case "notice":
      return status.text;
    case "binary":
    case "partial":
    case "certificates":
    case "output-end":
      return undefined;
  }
}

/** What goes before a line's mark: the time of day, and the client's number. */
export function leadOf(time: string | undefined, conn: number): string {
  return (time ? `[${time}] ` : "") + (conn ? `[${conn}] ` : "");
}

/** Turns lines into the bytes that show them. Nothing that a peer sent comes out as a control character. */
export class Renderer {
  /** Escape sequences may be used. */
  readonly styled: boolean;
  private readonly coloured: boolean;

  constructor(isTerminal: boolean) {
    this.styled = isTerminal && process.env.TERM !== "dumb";
    this.coloured = this.styled && !process.env.NO_COLOR;
  }

  line(lead: string, mark: Mark, text: string): string {
    const { colour, before, after } = this.style(mark);
    return `${colour}${lead}${mark && `${mark} `}${visible(text, before, after)}${colour && RESET}\n`;
  }

  /** A line in the peer's own colours. It ends reset, so that they reach nothing else. */
  colouredLine(lead: string, mark: Mark, text: string, colours: Colours): string {
    const { colour, before } = this.style(mark);
    const shown = colours.show(text, (piece) => visible(piece, before, before && END_REVERSE));
    return `${colour}${lead}${mark && `${mark} `}${shown}${RESET}\n`;
  }

  /**
   * Renders a run from byte `from` until the sink holds `budget` bytes, and returns where it stopped.
   */
  run(lead: string, mark: Mark, run: Buffer, from: number, sink: ByteSink, budget: number): number {
    const { colour, before, after } = this.style(mark);
    const opening = `${colour}${lead}${mark && `${mark} `}`;
    const closing = `${colour && RESET}\n`;
    const between = Buffer.from(closing + opening);
    const source = viewOf(run);
    const end = run.length;
    const slack = between.length + 32;
    let reversedUntil = -1;
    sink.text(opening);
    for (let at = from; ; ) {
      sink.reserve(end - at + slack);
      const { view, bytes } = sink;
      let out = sink.length;
      // Leaves when prefixes and stand-ins have used up the room that was reserved.
      while (out + (end - at) + slack <= bytes.length) {
        const plain = copyPlain(source, at, end, view, out);
        at += plain;
        out += plain;
        let byte = source.getUint8(at);
        if (byte === CR && endsLine(source.getUint8(at + 1))) byte = source.getUint8(++at);
        if (endsLine(byte)) {
          if (++at === end || out >= budget) {
            sink.length = out;
            sink.text(closing);
            return at;
          }
          for (let index = 0; index < between.length; index++) bytes[out++] = between[index] as number;
          continue;
        }
        const length = sequenceLength(byte);
        let code = byte === INNER_LF ? LF : length === 1 ? byte : byte & (0x7f >> length);
        for (let index = 1; index < length; index++) code = (code << 6) | (source.getUint8(at + index) & 0x3f);
        if (code === TAB || isPrintable(code)) {
          for (const stop = at + length; at < stop; ) bytes[out++] = source.getUint8(at++);
          continue;
        }
        // A stand-in that follows another joins its run.
        if (at === reversedUntil) out -= after.length;
        out += bytes.write((at === reversedUntil ? "" : before) + notation(code) + after, out, "latin1");
        at += length;
        reversedUntil = at;
      }
      sink.length = out;
    }
  }

  private style(mark: Mark): { colour: string; before: string; after: string } {
    const colour = this.coloured ? COLOURS[mark] : "";
    return { colour, before: this.styled ? REVERSE : "", after: this.styled ? RESET + colour : "" };
  }
}

function endsLine(byte: number): boolean {
  return byte === LF || byte === CUT;
}

const UNKNOWN = 0;
const PRINTABLE = 1;
const NOT_PRINTABLE = 2;
/** Asking the regular expression is slow, so each code point is asked about once. */
const printability = new Uint8Array(0x110000);

function isPrintable(code: number): boolean {
  if (printability[code] === UNKNOWN)
    printability[code] = UNPRINTABLE.test(String.fromCodePoint(code)) ? NOT_PRINTABLE : PRINTABLE;
  return printability[code] === PRINTABLE;
}

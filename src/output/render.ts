import type { StatusEvent } from "../actor/events.ts";
import { formatAddress } from "../base/address.ts";
import { RESET, REVERSE, visible } from "../text/escapes.ts";
import type { Layout } from "../text/layout.ts";
import { chomp } from "../text/run.ts";
import type { Colours } from "./colours.ts";

/** Under --bare a line has none. */
export type Mark = "<" | ">" | "*" | "!" | "";

const COLOURS: Record<Mark, string> = { "": "", "<": "", ">": "\x1b[36m", "*": "\x1b[2m", "!": "\x1b[31m" };
const END_REVERSE = "\x1b[27m";
const HIGHLIGHT = { coloured: "\x1b[30;43m", plain: "\x1b[1;4m" };

/** What a status says on the screen, if anything. */
export function describe(status: StatusEvent): string | undefined {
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
    case "result":
    case "login-line":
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

  constructor(private readonly isTerminal: boolean) {
    this.styled = isTerminal && process.env.TERM !== "dumb";
    this.coloured = this.styled && !process.env.NO_COLOR;
  }

  line(lead: string, mark: Mark, text: string, highlights: [start: number, end: number][] = []): string {
    const { colour, before, after } = this.style(mark);
    const on = HIGHLIGHT[this.coloured ? "coloured" : "plain"];
    let [shown, done] = ["", 0];
    for (const [start, end] of highlights) {
      shown += `${visible(text.slice(done, start), before, after)}${on}${visible(text.slice(start, end), before, END_REVERSE)}${after}`;
      done = end;
    }
    return `${colour}${lead}${mark && `${mark} `}${shown}${visible(text.slice(done), before, after)}${colour && RESET}\n`;
  }

  /** A line in the peer's own colours. It ends reset, so that they reach nothing else. */
  colouredLine(lead: string, mark: Mark, text: string, colours: Colours): string {
    const { colour, before } = this.style(mark);
    const shown = colours.show(text, (piece) => visible(piece, before, before && END_REVERSE));
    return `${colour}${lead}${mark && `${mark} `}${shown}${RESET}\n`;
  }

  layout(lead: string, mark: Mark): Layout {
    const { colour, before, after } = this.style(mark);
    return {
      opening: `${colour}${lead}${mark && `${mark} `}`,
      closing: `${colour && RESET}\n`,
      escape: (line) => visible(chomp(line), before, after),
      format: "screen",
      before,
      after,
      // A terminal has the prompt drawn between two writes.
      divisible: !this.isTerminal,
    };
  }

  /** For received lines that `Colours.tidied` has passed. */
  colouredLayout(lead: string, mark: Mark, colours: Colours): Layout {
    const layout = this.layout(lead, mark);
    const after = layout.before && END_REVERSE;
    const shown = (line: string): string =>
      colours.show(chomp(line), (piece) => visible(piece, layout.before, after)) + (line.includes("\x1b") ? RESET : "");
    return { ...layout, escape: shown, after, format: "colours", divisible: false };
  }

  private style(mark: Mark): { colour: string; before: string; after: string } {
    const colour = this.coloured ? COLOURS[mark] : "";
    return { colour, before: this.styled ? REVERSE : "", after: this.styled ? RESET + colour : "" };
  }
}

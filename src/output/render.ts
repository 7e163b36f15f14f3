// Decides what a line looks like on the screen. In `[12:00:00] [2] < hello`, the time and the client's number are the
// "lead", and `<` is the "mark", which says where the line came from. A control character in the text is replaced by a
// visible stand-in, such as ^[, so that a peer cannot control the user's terminal.

import type { StatusEvent } from "../actor/events.ts";
import { formatAddress } from "../base/address.ts";
import { RESET, REVERSE, visible } from "../text/escapes.ts";
import type { Layout } from "../text/layout.ts";
import { chomp } from "../text/run.ts";
import type { Colours } from "./colours.ts";
import type { HighlightRange } from "./filter.ts";

/** "<" marks a received line, ">" a sent line, "*" a notice and "!" an error. Under --bare a line has no mark. */
export type LineMark = "<" | ">" | "*" | "!" | "";

// ANSI escape sequences for colours and emphasis.
const CYAN = "\x1b[36m";
const FAINT = "\x1b[2m";
const RED = "\x1b[31m";
const BLACK_ON_YELLOW = "\x1b[30;43m";
const BOLD_UNDERLINED = "\x1b[1;4m";
/** Unlike RESET, this ends reverse video and leaves the colours as they are. */
const END_REVERSE = "\x1b[27m";

const LINE_COLOURS: Record<LineMark, string> = { "": "", "<": "", ">": CYAN, "*": FAINT, "!": RED };

/** The code with which a WebSocket closes when all is well (RFC 6455, section 7.4.1). */
const NORMAL_CLOSURE = 1000;

/** The words with which the screen announces an event. It is undefined for events that get no such line. */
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
      return describeDisconnect(status.code, status.reason);
    case "error":
      return status.message;
    case "notice":
      return status.text;
    case "binary":
    case "partial":
    case "journal":
    case "nick":
    case "result":
    case "login-line":
    case "certificates":
    case "output-end":
      return undefined;
  }
}

/** Only a WebSocket has a code and a reason, and they are shown only if they say something. */
function describeDisconnect(code: number | undefined, reason: string | undefined): string {
  if (reason) return `Disconnected (${code}: ${reason})`;
  const isNormal = (code ?? NORMAL_CLOSURE) === NORMAL_CLOSURE;
  return isNormal ? "Disconnected" : `Disconnected (${code})`;
}

/** What goes before a line's mark: the time of day if there is one, and the client's number unless it is 0. */
export function leadOf(time: string | undefined, conn: number): string {
  const timeLabel = time ? `[${time}] ` : "";
  const clientLabel = conn ? `[${conn}] ` : "";
  return timeLabel + clientLabel;
}

/** The escape sequences that a line is written with. Each is "" where the output cannot have it. */
interface LineStyle {
  /** Begins the line. */
  colour: string;
  /** Goes before the stand-ins for control characters, to set them apart from text that merely looks like them. */
  before: string;
  /** Goes after stand-ins and highlights, and returns to the line's colour. */
  after: string;
}

/**
 * Formats lines for the screen. `line` and `colouredLine` each format one string. `layout` and `colouredLayout`
 * describe the same formats for `layOut`, which does many lines at once.
 */
export class Renderer {
  /** Whether escape sequences may be used at all. */
  readonly styled: boolean;
  /** Whether confab may use colours of its own. Under NO_COLOR it keeps to emphasis, such as reverse video. */
  private readonly coloured: boolean;

  /** @param isTerminal Whether the output goes to a terminal, and not to a file or a pipe. */
  constructor(private readonly isTerminal: boolean) {
    this.styled = isTerminal && process.env.TERM !== "dumb";
    this.coloured = this.styled && !process.env.NO_COLOR;
  }

  /** One line, with a newline after it. `highlights` must be in order, and must not overlap. */
  line(lead: string, mark: LineMark, text: string, highlights: HighlightRange[] = []): string {
    const { colour, before, after } = this.style(mark);
    const highlightOn = this.coloured ? BLACK_ON_YELLOW : BOLD_UNDERLINED;

    let body = "";
    let doneTo = 0;
    for (const { start, end } of highlights) {
      body += visible(text.slice(doneTo, start), before, after);
      // A stand-in inside a highlight must not end the highlight, as `after` would.
      body += highlightOn + visible(text.slice(start, end), before, END_REVERSE) + after;
      doneTo = end;
    }
    body += visible(text.slice(doneTo), before, after);

    return openingOf(colour, lead, mark) + body + closingOf(colour);
  }

  /** One line in the peer's own colours. It ends with a reset, so that those colours reach nothing else. */
  colouredLine(lead: string, mark: LineMark, text: string, colours: Colours): string {
    const { colour, before } = this.style(mark);
    const after = this.styled ? END_REVERSE : "";
    const body = colours.show(text, (piece) => visible(piece, before, after));
    return `${openingOf(colour, lead, mark)}${body}${RESET}\n`;
  }

  /** The format of `line`, without highlights. */
  layout(lead: string, mark: LineMark): Layout {
    const { colour, before, after } = this.style(mark);
    return {
      opening: openingOf(colour, lead, mark),
      closing: closingOf(colour),
      escape: (line) => visible(chomp(line), before, after),
      format: "screen",
      before,
      after,
      // On a terminal the prompt is drawn between two writes, so a line must not be split across them.
      divisible: !this.isTerminal,
    };
  }

  /** The format of `colouredLine`. It passes ESC on, so use it only for received lines that `Colours.tidied` gave. */
  colouredLayout(lead: string, mark: LineMark, colours: Colours): Layout {
    const layout = this.layout(lead, mark);
    const after = this.styled ? END_REVERSE : "";
    const escapeLine = (line: string): string => {
      const body = colours.show(chomp(line), (piece) => visible(piece, layout.before, after));
      return line.includes("\x1b") ? body + RESET : body;
    };
    return { ...layout, escape: escapeLine, after, format: "colours", divisible: false };
  }

  private style(mark: LineMark): LineStyle {
    const colour = this.coloured ? LINE_COLOURS[mark] : "";
    return { colour, before: this.styled ? REVERSE : "", after: this.styled ? RESET + colour : "" };
  }
}

/** All that comes before a line's text. */
function openingOf(colour: string, lead: string, mark: LineMark): string {
  return mark ? `${colour}${lead}${mark} ` : `${colour}${lead}`;
}

/** All that comes after a line's text. */
function closingOf(colour: string): string {
  return colour ? `${RESET}\n` : "\n";
}

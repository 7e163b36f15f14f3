// Shows lines as the user asked, for the live screen and the transcript viewer alike: filtered, highlighted, and with
// the peer's colours shown or stripped.
//
// Lines arrive in runs (many lines in one buffer), and making a string of each line is slow. So a run takes the fastest
// of three ways that its options allow. `layOut` formats the bytes as they are. `recolour` first deals with the colour
// codes of all the lines at once. `renderLineByLine` can do everything, and even it looks only at the lines that have
// a "needle": a piece of plain text without which no pattern can match.

import type { DisplayOptions } from "../actor/settings.ts";
import { ByteSink } from "../text/byte-sink.ts";
import { layOut } from "../text/layout.ts";
import { eachTextWith, type Needle } from "../text/needles.ts";
import { OVERWRITES, overwritten } from "../text/overwrite.ts";
import { LF } from "../text/run.ts";
import { Colours, hasColour } from "./colours.ts";
import { Filter, type HighlightRange, Highlights } from "./filter.ts";
import { type LineMark, leadOf, Renderer } from "./render.ts";

/** Matching stops after this long, so that typed keys get their turn. It is about half a frame at 60 Hz. */
const TIME_SLICE_MS = 8;
/** The clock is read once for this much text. Reading it for every short line would slow the matching down. */
const BYTES_PER_CLOCK_CHECK = 1024;
/** The least that the two slower ways take on at once, so that the cost of setting out is shared by many lines. */
const MIN_BATCH_BYTES = 1 << 14;

const COLOUR_HINT = "Colour codes are shown as text; --colors show displays them, and --colors strip drops them";

/** Turns runs of lines into the bytes that display them, under one set of display options. */
export class Presenter {
  readonly renderer: Renderer;
  readonly filter: Filter;
  readonly highlights: Highlights;
  /** Undefined when colour codes get no special treatment, and are shown as text like other control characters. */
  private readonly colours: Colours | undefined;
  /** Where `renderLineByLine` gathers the lines that are shown unchanged, to format them together. */
  private readonly unchangedLines = new ByteSink();
  /** The user has not chosen --colors, and is to be told of it once, when a peer first sends a colour. */
  private owesColourHint: boolean;
  private readonly highlightsSentLines: boolean;

  /**
   * @param isTerminal Whether the output goes to a terminal, and so may have colours and emphasis.
   * @param inViewer Whether the lines come from a transcript. No socket is waiting then, so a slow match is never given
   * up. Sent lines are highlighted too, because a search covers them.
   */
  constructor(
    readonly displayOptions: DisplayOptions,
    isTerminal: boolean,
    warn: (text: string) => void,
    inViewer = false,
  ) {
    const { colors, bare, irc, highlight } = displayOptions;
    this.renderer = new Renderer(isTerminal);
    this.filter = new Filter(displayOptions, warn, inViewer);
    this.highlights = new Highlights(highlight);
    this.highlightsSentLines = inViewer;
    this.owesColourHint = isTerminal && !colors && !bare;
    if (colors === "show" || colors === "strip") this.colours = new Colours(irc);
  }

  /**
   * Only a line with one of these needles needs a closer look. This is undefined if every line does. The first
   * character of a colour code is a needle too, because a code in the middle of a word could hide the filter's needle.
   */
  get needles(): Needle[] | undefined {
    const colourNeedles = this.colours?.introducers.map((text) => ({ text, anyCase: false })) ?? [];
    return this.filter.needles?.concat(colourNeedles);
  }

  /** What goes before a line's mark, such as "[12:00:00] [2] ". `time` is called only if times are shown. */
  lead(time: () => string, conn: number): string {
    const { showTimes, bare } = this.displayOptions;
    return leadOf(showTimes ? time() : undefined, bare ? 0 : conn);
  }

  /** The text of a line as patterns see it: without what was overwritten, and without colour codes. */
  plain(text: string): string {
    const remaining = this.afterOverwrites(text);
    return this.colours?.strip(remaining) ?? remaining;
  }

  /**
   * Renders a run into `sink`, from byte `from` on, with `lead` and `mark` before each line. It may stop early, when
   * `sink` holds about `budget` bytes or when its time is up. It returns the byte from which the caller should go on.
   */
  renderRun(lead: string, mark: LineMark, run: Buffer, from: number, sink: ByteSink, budget: number): number {
    if (this.displayOptions.bare && mark !== "<") return run.length;
    // confab's own notices and errors are never filtered or highlighted.
    if (mark === "*" || mark === "!") return layOut(this.renderer.layout(lead, mark), run, from, sink, budget);

    const stoppedAt = this.renderTraffic(lead, mark, run, from, sink, budget);
    if (this.owesColourHint && mark === "<" && hasColour(run.subarray(from, stoppedAt))) {
      this.owesColourHint = false;
      sink.text(this.renderer.line(lead, "*", COLOUR_HINT));
    }
    return stoppedAt;
  }

  /** Does the work of `renderRun` for sent and received lines, in the fastest way that gives the right result. */
  private renderTraffic(
    lead: string,
    mark: LineMark,
    run: Buffer,
    from: number,
    sink: ByteSink,
    budget: number,
  ): number {
    const { renderer, colours } = this;
    const { bare, overwrites } = this.displayOptions;
    const shownMark = bare ? "" : mark;
    const highlighting = renderer.styled && (mark === "<" || this.highlightsSentLines);
    const highlightNeedles = highlighting ? this.highlights.needles : [];
    const hasNoPatterns = this.filter.empty && highlightNeedles?.length === 0;
    if (hasNoPatterns && !colours && !overwrites) {
      return layOut(renderer.layout(lead, shownMark), run, from, sink, budget);
    }

    // Every other way examines the lines before it formats them, so it takes on only a batch of the run.
    const batch = wholeLinesFrom(run, from, Math.max(budget, MIN_BATCH_BYTES));
    const batchEnd = from + batch.length;
    const hasOverwrites = overwrites && mark === "<" && OVERWRITES.test(batch.toString("latin1"));
    if (hasNoPatterns && !hasOverwrites) {
      if (!colours) return layOut(renderer.layout(lead, shownMark), run.subarray(0, batchEnd), from, sink, budget);
      const recoloured = this.recolour(lead, shownMark, batch, colours, sink);
      if (recoloured) return batchEnd;
    }

    // Overwriting can put together a word that the bytes do not have, so needles are then of no use.
    const needles = highlightNeedles && !hasOverwrites ? this.needles?.concat(highlightNeedles) : undefined;
    return from + this.renderLineByLine(lead, shownMark, batch, needles, highlighting, sink);
  }

  /** Renders a whole run with its colours shown or stripped. If that cannot be done at once, it returns false. */
  private recolour(lead: string, mark: LineMark, run: Buffer, colours: Colours, sink: ByteSink): boolean {
    if (this.displayOptions.colors === "strip" || !colours.mayHaveCodes(run)) {
      const stripped = colours.stripped(run);
      if (!stripped) return false;
      layOut(this.renderer.layout(lead, mark), stripped, 0, sink, Infinity);
      return true;
    }

    // Sent lines have a colour of confab's own, which the layout for a peer's colours does not provide for.
    if (mark === ">") return false;
    const tidied = colours.tidied(run);
    if (!tidied) return false;
    layOut(this.renderer.colouredLayout(lead, mark, colours), tidied, 0, sink, Infinity);
    return true;
  }

  /**
   * Examines each line that has a needle, or every line if `needles` is undefined. The lines between are hidden if the
   * filter `selects`, and are otherwise shown unchanged. Returns how many bytes it got through before its time was up.
   *
   * @param highlighting Whether the matches of the highlight patterns are emphasised.
   */
  private renderLineByLine(
    lead: string,
    mark: LineMark,
    run: Buffer,
    needles: Needle[] | undefined,
    highlighting: boolean,
    sink: ByteSink,
  ): number {
    const { renderer, filter, unchangedLines } = this;

    // Every line counts as unchanged unless it is left out. The bytes before `gatheredTo` have been dealt with.
    let gatheredTo = 0;
    const leaveOut = (start: number, end: number): void => {
      if (start === end) return;
      if (start > gatheredTo) unchangedLines.append(run.subarray(gatheredTo, start));
      gatheredTo = end;
    };
    const renderUnchanged = (): void => {
      if (unchangedLines.length > 0) layOut(renderer.layout(lead, mark), unchangedLines.take(), 0, sink, Infinity);
    };

    const deadline = performance.now() + TIME_SLICE_MS;
    let examinedTo = 0;
    let clockCheckedAt = 0;
    let outOfTime = false;
    eachTextWith(run, needles, (text, start, end) => {
      if (filter.selects) leaveOut(examinedTo, start);
      examinedTo = end;

      const plain = this.plain(text);
      const shown = filter.shows(plain);
      const highlights = shown && highlighting ? this.highlights.find(plain) : undefined;
      if (!shown) {
        leaveOut(start, end);
      } else if (plain !== text || highlights?.length) {
        // This line is rendered by itself, so the unchanged lines before it must go out first.
        leaveOut(start, end);
        renderUnchanged();
        sink.text(this.changedLine(lead, mark, text, plain, highlights));
      }

      if (end >= clockCheckedAt + BYTES_PER_CLOCK_CHECK) {
        clockCheckedAt = end;
        outOfTime = performance.now() > deadline;
      }
      return outOfTime;
    });

    const stoppedAt = outOfTime ? examinedTo : run.length;
    if (filter.selects) leaveOut(examinedTo, stoppedAt);
    unchangedLines.append(run.subarray(gatheredTo, stoppedAt));
    renderUnchanged();
    return stoppedAt;
  }

  /** Renders a line that has colours, overwrites or highlights. A highlighted line loses the peer's colours. */
  private changedLine(
    lead: string,
    mark: LineMark,
    text: string,
    plain: string,
    highlights?: HighlightRange[],
  ): string {
    const { renderer, colours } = this;
    if (colours && this.displayOptions.colors === "show" && !highlights?.length) {
      return renderer.colouredLine(lead, mark, this.afterOverwrites(text), colours);
    }
    return renderer.line(lead, mark, plain, highlights);
  }

  /** What a terminal would leave of a line after its backspaces and CRs, if the options ask for that. */
  private afterOverwrites(text: string): string {
    return this.displayOptions.overwrites ? overwritten(text) : text;
  }
}

/** The part of a run that starts at `from`, and goes on to the first newline after `minBytes` or else to the end. */
function wholeLinesFrom(run: Buffer, from: number, minBytes: number): Buffer {
  const newline = run.indexOf(LF, from + minBytes);
  return run.subarray(from, newline < 0 ? run.length : newline + 1);
}

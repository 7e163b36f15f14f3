import type { DisplayOptions } from "../actor/settings.ts";
import { ByteSink } from "../text/byte-sink.ts";
import { layOut } from "../text/layout.ts";
import { eachTextWith, type Needle } from "../text/needles.ts";
import { OVERWRITES, overwritten } from "../text/overwrite.ts";
import { LF } from "../text/run.ts";
import { Colours, hasColour } from "./colours.ts";
import { Filter, Highlights } from "./filter.ts";
import { leadOf, type Mark, Renderer } from "./render.ts";

/** Matching patterns stops after this long, so that keys get their turn. */
const SLICE_MS = 8;
/** The clock is looked at after this much text. */
const CLOCK_BYTES = 1024;
const MIN_WINDOW_BYTES = 1 << 14;
const HINT = "Colour codes are shown as text; --colors show displays them, and --colors strip drops them";

/** Shows lines as the user asked, for the screen and the viewer alike: filtered, with or without colours and marks. */
export class Presenter {
  readonly renderer: Renderer;
  readonly filter: Filter;
  readonly highlights: Highlights;
  private readonly colours: Colours | undefined;
  private readonly kept = new ByteSink();
  private hint: boolean;
  private readonly highlightsSent: boolean;

  constructor(
    readonly displayOptions: DisplayOptions,
    isTerminal: boolean,
    warn: (text: string) => void,
    /** In the viewer no socket waits, so no match is given up, and a search marks sent lines too. */
    inViewer = false,
  ) {
    this.renderer = new Renderer(isTerminal);
    this.filter = new Filter(displayOptions, warn, inViewer);
    this.highlights = new Highlights(displayOptions.highlight);
    this.highlightsSent = inViewer;
    this.hint = isTerminal && !displayOptions.colors && !displayOptions.bare;
    if (displayOptions.colors === "show" || displayOptions.colors === "strip")
      this.colours = new Colours(displayOptions.irc);
  }

  /** Only a line with one of these needs a closer look. Undefined if every line does. */
  get needles(): Needle[] | undefined {
    return this.filter.needles?.concat(this.colours?.leads.map((text) => ({ text, anyCase: false })) ?? []);
  }

  lead(time: () => string, conn: number): string {
    return leadOf(this.displayOptions.showTimes ? time() : undefined, this.displayOptions.bare ? 0 : conn);
  }

  /** The text that the filters see. */
  plain(text: string): string {
    const left = this.displayOptions.overwrites ? overwritten(text) : text;
    return this.colours?.strip(left) ?? left;
  }

  /** Renders a run from byte `from` on, and returns where it stopped: near `budget`, or when its time was up. */
  run(lead: string, mark: Mark, run: Buffer, from: number, sink: ByteSink, budget: number): number {
    const { renderer, displayOptions, colours } = this;
    if (displayOptions.bare && mark !== "<") return run.length;
    if (mark === "*" || mark === "!") return layOut(renderer.layout(lead, mark), run, from, sink, budget);
    const shownMark = displayOptions.bare ? "" : mark;
    const window = (): Buffer =>
      run.subarray(from, run.indexOf(LF, from + Math.max(budget, MIN_WINDOW_BYTES)) + 1 || run.length);
    const marks = renderer.styled && (mark === "<" || this.highlightsSent);
    const marked = marks ? this.highlights.needles : [];
    const erases = displayOptions.overwrites && mark === "<" && OVERWRITES.test(window().toString("latin1"));
    const alike = !erases && this.filter.empty && marked?.length === 0;
    let to = from;
    if (alike && !colours) {
      const lines = displayOptions.overwrites ? run.subarray(0, from + window().length) : run;
      to = layOut(renderer.layout(lead, shownMark), lines, from, sink, budget);
    } else if (alike && colours && this.recolour(lead, shownMark, window(), colours, sink)) to += window().length;
    else
      to += this.sift(
        lead,
        shownMark,
        window(),
        erases ? undefined : marked && this.needles?.concat(marked),
        marks,
        sink,
      );
    if (this.hint && mark === "<" && hasColour(run.subarray(from, to))) {
      this.hint = false;
      sink.text(renderer.line(lead, "*", HINT));
    }
    return to;
  }

  /** Shows or strips the colours of a whole run at once, if it can. `sift` does the same a line at a time. */
  private recolour(lead: string, mark: Mark, run: Buffer, colours: Colours, sink: ByteSink): boolean {
    const { renderer } = this;
    const strips = this.displayOptions.colors === "strip" || !colours.leads.some((each) => run.includes(each));
    const lines = strips ? colours.stripped(run) : mark !== ">" && colours.tidied(run);
    if (lines)
      layOut(
        strips ? renderer.layout(lead, mark) : renderer.colouredLayout(lead, mark, colours),
        lines,
        0,
        sink,
        Infinity,
      );
    return Boolean(lines);
  }

  /** Looks at the lines that have a needle, and passes over the others. Returns how much it got through. */
  private sift(
    lead: string,
    mark: Mark,
    run: Buffer,
    needles: Needle[] | undefined,
    marks: boolean,
    sink: ByteSink,
  ): number {
    const { renderer, filter, kept, colours } = this;
    const deadline = performance.now() + SLICE_MS;
    let [done, keptFrom, late, timed] = [0, 0, false, 0];
    const drop = (start: number, end: number): void => {
      if (start === end) return;
      if (start > keptFrom) kept.append(run.subarray(keptFrom, start));
      keptFrom = end;
    };
    const flush = (): void =>
      void (kept.length > 0 && layOut(renderer.layout(lead, mark), kept.take(), 0, sink, Infinity));
    eachTextWith(run, needles, (text, start, end) => {
      const plain = this.plain(text);
      if (filter.selects) drop(done, start);
      const shown = filter.shows(plain);
      const highlights = shown && marks ? this.highlights.find(plain) : undefined;
      if (!shown) drop(start, end);
      else if (plain !== text || highlights?.length) {
        drop(start, end);
        flush();
        sink.text(
          colours && this.displayOptions.colors === "show" && !highlights?.length
            ? renderer.colouredLine(lead, mark, this.displayOptions.overwrites ? overwritten(text) : text, colours)
            : renderer.line(lead, mark, plain, highlights),
        );
      }
      done = end;
      if (end < timed + CLOCK_BYTES) return false;
      timed = end;
      late = performance.now() > deadline;
      return late;
    });
    const end = late ? done : run.length;
    if (filter.selects) drop(done, end);
    kept.append(run.subarray(keptFrom, end));
    flush();
    return end;
  }
}

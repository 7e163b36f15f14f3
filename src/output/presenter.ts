import type { DisplayOptions } from "../actor/settings.ts";
import { ByteSink } from "../text/byte-sink.ts";
import { layOut } from "../text/layout.ts";
import { eachLineWith, type Needle } from "../text/needles.ts";
import { OVERWRITES, overwritten } from "../text/overwrite.ts";
import { LF, textAt } from "../text/run.ts";
import { Colours, hasColour } from "./colours.ts";
import { Filter } from "./filter.ts";
import { leadOf, type Mark, Renderer } from "./render.ts";

/** Matching patterns stops after this long, so that keys get their turn. */
const SLICE_MS = 8;
const MIN_WINDOW_BYTES = 1 << 14;
const HINT = "Colour codes are shown as text; --colors show displays them, and --colors strip drops them";

/** Shows lines as the user asked, for the screen and the viewer alike: filtered, with or without colours and marks. */
export class Presenter {
  readonly renderer: Renderer;
  readonly filter: Filter;
  private readonly colours: Colours | undefined;
  private readonly kept = new ByteSink();
  private hint: boolean;

  constructor(
    readonly displayOptions: DisplayOptions,
    isTerminal: boolean,
    warn: (text: string) => void,
  ) {
    this.renderer = new Renderer(isTerminal);
    this.filter = new Filter(displayOptions, warn);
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
    const { renderer, displayOptions } = this;
    if (displayOptions.bare && mark !== "<") return run.length;
    if (mark === "*" || mark === "!") return layOut(renderer.layout(lead, mark), run, from, sink, budget);
    const shownMark = displayOptions.bare ? "" : mark;
    const window = (): Buffer =>
      run.subarray(from, run.indexOf(LF, from + Math.max(budget, MIN_WINDOW_BYTES)) + 1 || run.length);
    const erases = displayOptions.overwrites && mark === "<" && OVERWRITES.test(window().toString("latin1"));
    const needles = erases ? undefined : this.needles;
    const to =
      needles?.length === 0
        ? layOut(
            renderer.layout(lead, shownMark),
            displayOptions.overwrites ? run.subarray(0, from + window().length) : run,
            from,
            sink,
            budget,
          )
        : from + this.sift(lead, shownMark, window(), needles, sink);
    if (this.hint && mark === "<" && hasColour(run.subarray(from, to))) {
      this.hint = false;
      sink.text(renderer.line(lead, "*", HINT));
    }
    return to;
  }

  /** Makes strings of the lines that have a needle, and of no others. Returns how much it got through. */
  private sift(lead: string, mark: Mark, run: Buffer, needles: Needle[] | undefined, sink: ByteSink): number {
    const { renderer, filter, kept, colours } = this;
    const deadline = performance.now() + SLICE_MS;
    let [done, keptFrom, late] = [0, 0, false];
    const drop = (start: number, end: number): void => {
      if (start > keptFrom) kept.append(run.subarray(keptFrom, start));
      keptFrom = end;
    };
    const flush = (): void =>
      void (kept.length > 0 && layOut(renderer.layout(lead, mark), kept.take(), 0, sink, Infinity));
    eachLineWith(run, needles, (start, end) => {
      const text = textAt(run, start, end);
      const plain = this.plain(text);
      if (filter.selects) drop(done, start);
      if (!filter.shows(plain)) drop(start, end);
      else if (plain !== text) {
        drop(start, end);
        flush();
        sink.text(
          colours && this.displayOptions.colors === "show"
            ? renderer.colouredLine(lead, mark, this.displayOptions.overwrites ? overwritten(text) : text, colours)
            : renderer.line(lead, mark, plain),
        );
      }
      done = end;
      late = performance.now() > deadline;
      return late;
    });
    const end = late ? done : run.length;
    drop(filter.selects ? done : end, end);
    flush();
    return end;
  }
}

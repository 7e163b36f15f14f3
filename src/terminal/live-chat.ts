// --pretty and --bell on a live connection. Both look at the lines of an event before the presenter shows them.

import type { DisplayOptions } from "../actor/settings.ts";
import { appendLine, ChatReader, isOwnSpeech, prettyText } from "../output/chat-reader.ts";
import type { Presenter } from "../output/presenter.ts";
import { stderr, stdout } from "../output/stdio.ts";
import { ByteSink } from "../text/byte-sink.ts";
import { eachLineWith, eachTextWith } from "../text/needles.ts";
import { LF, textAt } from "../text/run.ts";

/** A flood of matches must not become one long noise. */
const BELL_INTERVAL_MS = 1000;
const BEL = "\x07";

/** The lines of one event, as they are to be shown. */
export interface ShownLines {
  mark: "<" | ">";
  /** The lines in one buffer (see text/run.ts). */
  run: Buffer;
}

export class LiveChat {
  /** One for each connection that is open. */
  private readonly readers = new Map<number, ChatReader>();
  private readonly prettyRun = new ByteSink();
  private rangAt = -Infinity;

  constructor(
    private readonly options: DisplayOptions,
    private readonly presenter: Presenter,
  ) {}

  /** The session has said what our nick is. The lines that would show it may be hidden, as those of a login are. */
  setOwnNick(conn: number, nick: string): void {
    this.readerOf(conn).ownNick = nick;
  }

  connectionEnded(conn: number): void {
    this.readers.delete(conn);
  }

  /** Rings the bell if one of these lines asks for that, and returns them as they are to be shown, valid until the next call. */
  take(conn: number, lines: ShownLines): ShownLines {
    const { pretty, bare, irc, nickColours } = this.options;
    const { mark, run } = lines;
    const mayRing = mark === "<" && this.bellIsReady;
    if (!irc) {
      if (mayRing) eachTextWith(run, this.presenter.highlights.needles, (text) => this.ringFor(text, false));
      return lines;
    }

    const { prettyRun } = this;
    const reader = this.readerOf(conn);
    // The fast path neither colours a nick nor looks for ours.
    const takesFastPath = mark === "<" && !nickColours && !mayRing;
    let hasRung = false;
    // With no texts to search for, this visits every line.
    eachLineWith(run, undefined, (start, end) => {
      const plain = takesFastPath ? reader.readPlain(run, start, end) : undefined;
      if (plain) {
        if (pretty) plain.writePretty(prettyRun);
        return;
      }
      const text = textAt(run, start, end);
      const read = reader.read(text, mark === "<" ? "received" : "sent", run[end - 1] === LF);
      const shownText = pretty ? prettyText(text, read, nickColours) : text;
      if (shownText === undefined || (bare && mark === ">" && !isOwnSpeech(read))) return;
      if (pretty) appendLine(prettyRun, shownText);
      if (mayRing && !hasRung) hasRung = this.ringFor(shownText, typeof read === "object" && reader.namesUs(read));
    });
    // --bare prints only what is marked as received.
    return pretty ? { mark: bare ? "<" : mark, run: prettyRun.take() } : lines;
  }

  private get bellIsReady(): boolean {
    return this.options.bell && performance.now() - this.rangAt >= BELL_INTERVAL_MS;
  }

  /** Rings if the line is shown, and either names us or has a highlight. Returns whether it did. */
  private ringFor(text: string, namesUs: boolean): boolean {
    const { filter, highlights } = this.presenter;
    const plain = this.presenter.plain(text);
    const isNotable = namesUs || highlights.find(plain).length > 0;
    if (!isNotable || !filter.shows(plain)) return false;

    this.rangAt = performance.now();
    // A bell in a file or a pipe would only spoil the data.
    void [stdout, stderr].find(({ isTerminal }) => isTerminal)?.write(BEL);
    return true;
  }

  private readerOf(conn: number): ChatReader {
    const reader = this.readers.get(conn) ?? new ChatReader();
    this.readers.set(conn, reader);
    return reader;
  }
}

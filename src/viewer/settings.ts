// What the user has asked the viewer to do. The command line fills this in, and checks that the options fit together.
import type { DisplayOptions } from "../actor/settings.ts";
import type { LineMark } from "../output/render.ts";
import type { TimeRange } from "./record.ts";

/** How many events to print before and after each match, as with grep's -B and -A. */
export interface ContextLines {
  before: number;
  after: number;
}

/** The values of --from. An address is an IP address in its usual spelling, with or without a port. */
export interface Senders {
  nicks: string[];
  addresses: string[];
}

/** The options of `confab view` and of `confab --view`. */
export interface ViewSettings {
  /** Paths, dated patterns such as irc-%Y-%m-%d.jsonl, and "-" for stdin. */
  names: string[];
  /** The filters, colours and times, which mean the same as for a live connection. */
  displayOptions: DisplayOptions;
  /** --since and --until. */
  timeRange: TimeRange;
  /** --tail: only this many of the last events are printed. */
  tail?: number;
  /** --follow: the viewer waits for more at the end of the files. */
  follow: boolean;
  /**
   * True for `confab view`, and false for the older `--view`. Like grep, `confab view` prints only the matches of a
   * search, highlights them, and exits 1 if there are none. Its --json prints a WebSocket message as one event.
   */
  likeGrep: boolean;
  /** --sent and --received: only lines with these marks, ">" and "<", can match. */
  marks?: LineMark[];
  /** --from and --channel. A line must be from one of the senders, and in one of the channels. */
  senders?: Senders;
  channels?: string[];
  /** --status: status lines and errors are printed even if they do not match the search. */
  status: boolean;
  /** -A, -B and -C. */
  context?: ContextLines;
  /** What is printed: the conversation as it looked, or what --json, --as-script, --count or --gaps asks for. */
  form: "text" | "json" | "script" | "count" | "gaps" | "gaps as json";
  /** --connection: which connection --as-script takes, counted from 1. The default is the last. */
  connection?: number;
}

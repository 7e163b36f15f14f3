// Writes confab's own messages to stderr: usage errors, warnings, and what -v adds. The conversation never goes this
// way. Each message is worded as confab or as Ncat would word it, and has its secrets masked. The consola package
// decides which messages the number of -v flags lets through.

import type { ConsolaInstance, LogObject } from "consola/core";
import type { Personality } from "../actor/settings.ts";
import { visible } from "../text/escapes.ts";
import type { Redactor } from "../wire/secrets/redactor.ts";
import { stderr } from "./stdio.ts";

/**
 * How important a message is, in consola's words. "error" and "warn" are always shown. "info" needs -v, "debug" -vv,
 * and "trace" -vvv. "fail" is an error that does not fail the run, and needs -v too.
 */
export type DiagnosticLevel = "error" | "warn" | "fail" | "info" | "debug" | "trace";

/** What a message may have besides its text. */
export interface DiagnosticExtras {
  /** Further lines, which are written under the message. */
  details?: string[];
  /** What Ncat says in the same case, where that differs. */
  ncatText?: string;
}

type DiagnosticLog = LogObject & DiagnosticExtras;

/** consola's numbers for "warn", "info", "debug" and "trace": its threshold with no -v, and with -v, -vv and -vvv. */
const CONSOLA_THRESHOLDS = [1, 3, 4, 5];
/** Once this many writes wait for a stuck stderr, further messages are only counted, so that memory stays bounded. */
const MAX_PENDING_WRITES = 1000;

/** How a message's first line is worded, by the program that confab is acting as. */
const FORMATTERS: Record<Personality, (log: DiagnosticLog) => string> = {
  confab: formatAsConfab,
  ncat: formatAsNcat,
};

function formatAsConfab({ type, args }: DiagnosticLog): string {
  const label = type === "warn" ? "warning: " : "";
  return `confab: ${label}${args[0]}`;
}

/** Scripts look for Ncat's exact words, such as "Ncat: Connection refused." and "Ncat: Listening on". */
function formatAsNcat({ type, args, ncatText }: DiagnosticLog): string {
  const text = ncatText ?? String(args[0]);
  const capitalised = text.charAt(0).toUpperCase() + text.slice(1);
  const isError = type === "error" || type === "fail";
  const fullStop = isError && !text.endsWith("?") ? "." : "";
  return `Ncat: ${capitalised}${fullStop}`;
}

/** The level of a notice that should be shown when there are at least `verbosity` -v flags, which is 1 or more. */
export function levelAt(verbosity: number): DiagnosticLevel {
  if (verbosity > 2) return "trace";
  if (verbosity > 1) return "debug";
  return "info";
}

/** The way to stderr for messages. It never makes its caller wait. */
export class Diagnostics {
  /** Loaded for the first message. Most runs have none, and start sooner without consola. */
  private consola: Promise<ConsolaInstance> | undefined;
  /** How many messages have been dropped since the last one that was written. */
  private dropped = 0;

  constructor(
    private readonly personality: Personality,
    /** Masks the passwords and other secrets that a message might quote. */
    private readonly redactor: Redactor,
    /** The number of -v flags. */
    private readonly verbosity = 0,
  ) {}

  /** Writes a message, if the verbosity allows its level. Messages come out in the order of the calls. */
  say(level: DiagnosticLevel, text: string, extras: DiagnosticExtras = {}): void {
    this.consola ??= import("consola/core").then(({ createConsola }) =>
      createConsola({
        level: CONSOLA_THRESHOLDS[this.verbosity] ?? CONSOLA_THRESHOLDS.at(-1),
        // By default, consola would fold a message that repeats into one line.
        throttle: 0,
        reporters: [{ log: (log) => this.write(log) }],
      }),
    );
    void this.consola.then((consola) => consola[level]({ args: [text], ...extras }));
  }

  /** Resolves when every message so far has been written. */
  async flushed(): Promise<void> {
    await this.consola;
    this.reportDropped();
    await stderr.flushed();
  }

  private reportDropped(): void {
    if (this.dropped === 0) return;
    const count = this.dropped === 1 ? "1 message was" : `${this.dropped} messages were`;
    void stderr.write(`${count} dropped while stderr was not read\n`);
    this.dropped = 0;
  }

  private write(log: DiagnosticLog): void {
    if (stderr.pending > MAX_PENDING_WRITES) {
      // No later message may ever come, so the count follows as soon as stderr has caught up.
      if (this.dropped === 0) void stderr.flushed().then(() => this.reportDropped());
      this.dropped++;
      return;
    }
    this.reportDropped();

    // A message may quote a peer, so its control characters are made visible.
    const lines = [FORMATTERS[this.personality](log), ...(log.details ?? [])];
    const safeLines = lines.map((line) => `${visible(this.redactor.message(line))}\n`);
    void stderr.write(safeLines.join(""));
  }
}

import type { ConsolaInstance, LogObject } from "consola/core";
import type { Personality } from "../actor/settings.ts";
import { visible } from "../text/escapes.ts";
import type { Redactor } from "../wire/secrets/redactor.ts";
import { stderr } from "./stdio.ts";

/** consola's types. "fail" is an error that does not fail the run, so it is shown from -v on, as "info" is. */
export type Level = "error" | "warn" | "fail" | "info" | "debug" | "trace";

export interface Extras {
  /** Further lines. */
  details?: string[];
  /** What Ncat says for this, where that differs. */
  ncatText?: string;
}

/** consola's level for no -v, and for -v, -vv and -vvv. */
const LEVELS = [1, 3, 4, 5];
/** With stderr stuck, later messages are counted instead of kept. */
const MAX_PENDING = 1000;

const REPORTERS: Record<Personality, (log: LogObject & Extras) => string> = {
  confab: ({ type, args }) => `confab: ${type === "warn" ? "warning: " : ""}${args[0]}`,
  // Scripts look for "Ncat: Connection refused." and "Ncat: Listening on".
  ncat: ({ type, args, ncatText = String(args[0]) }) => {
    const stop = (type === "error" || type === "fail") && !ncatText.endsWith("?") ? "." : "";
    return `Ncat: ${ncatText.charAt(0).toUpperCase()}${ncatText.slice(1)}${stop}`;
  },
};

/** The level of a notice that is shown from this many -v on. */
export function levelAt(verbosity: number): Level {
  return verbosity > 2 ? "trace" : verbosity > 1 ? "debug" : "info";
}

/** Messages on stderr: usage errors, warnings and -v. Never the conversation. */
export class Diagnostics {
  private consola: Promise<ConsolaInstance> | undefined;
  private dropped = 0;

  constructor(
    private readonly personality: Personality,
    private readonly redactor: Redactor,
    private readonly verbosity = 0,
  ) {}

  say(level: Level, text: string, extras: Extras = {}): void {
    // Most runs say nothing, and need not load consola.
    this.consola ??= import("consola/core").then(({ createConsola }) =>
      createConsola({
        level: LEVELS[this.verbosity] ?? LEVELS.at(-1),
        throttle: 0,
        reporters: [{ log: (log) => this.write(log) }],
      }),
    );
    void this.consola.then((consola) => consola[level]({ args: [text], ...extras }));
  }

  async flushed(): Promise<void> {
    await this.consola;
    await stderr.flushed();
  }

  private write(log: LogObject & Extras): void {
    if (stderr.pending > MAX_PENDING) {
      this.dropped++;
      return;
    }
    if (this.dropped > 0) void stderr.write(`${this.dropped} messages were dropped while stderr was not read\n`);
    this.dropped = 0;
    const lines = [REPORTERS[this.personality](log), ...(log.details ?? [])];
    void stderr.write(lines.map((each) => `${visible(this.redactor.message(each))}\n`).join(""));
  }
}

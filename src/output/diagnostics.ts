import type { ConsolaInstance } from "consola/core";
import type { Personality } from "../actor/settings.ts";
import { NCAT_WORDED } from "../base/failure.ts";
import { stderr } from "./stdio.ts";
import { visible } from "./visible.ts";

type Level = "error" | "warn" | "info";

/** With stderr stuck, later messages are counted instead of kept. */
const MAX_PENDING = 1000;

/** Messages on stderr: usage errors, warnings and -v. Never the conversation. */
export class Diagnostics {
  private consola: Promise<ConsolaInstance> | undefined;
  private dropped = 0;

  constructor(private readonly personality: Personality) {}

  say(level: Level, text: string, details: string[] = []): void {
    // Most runs say nothing, and need not load consola.
    this.consola ??= import("consola/core").then(({ createConsola }) =>
      createConsola({
        level: 3,
        throttle: 0,
        reporters: [{ log: ({ type, args }) => this.report(type, args.map(String)) }],
      }),
    );
    void this.consola.then((consola) => consola[level](text, ...details));
  }

  async flushed(): Promise<void> {
    await this.consola;
    await stderr.flushed();
  }

  private report(level: string, [text = "", ...details]: string[]): void {
    if (stderr.pending > MAX_PENDING) {
      this.dropped++;
      return;
    }
    if (this.dropped > 0) void stderr.write(`${this.dropped} messages were dropped while stderr was not read\n`);
    this.dropped = 0;
    const line =
      this.personality === "ncat"
        ? `Ncat: ${inNcatStyle(level, text)}`
        : `confab: ${level === "warn" ? "warning: " : ""}${text}`;
    void stderr.write([line, ...details].map((each) => `${visible(each)}\n`).join(""));
  }
}

/** Scripts look for "Ncat: Connection refused." and "Ncat: Listening on". */
function inNcatStyle(level: string, text: string): string {
  const cause = text.replace(NCAT_WORDED, "").replace(/^timed out after [^(]*[^( ]/, "TIMEOUT");
  const stop = (level === "error" || /^Connect(?:ed to|ion from)/.test(text)) && !cause.endsWith("?") ? "." : "";
  return cause.charAt(0).toUpperCase() + cause.slice(1) + stop;
}

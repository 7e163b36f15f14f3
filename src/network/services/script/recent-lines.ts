/** A script's failure shows this many of the lines before it. */
const RECENT_LINES = 5;
const RECENT_BYTES = 2048;

type Remembered = [kind: "send" | "recv", text: string];

/** The lines that a script last saw or sent. */
export class RecentLines {
  private readonly latest: Remembered[] = [];

  add(...line: Remembered): void {
    if (this.latest.push(line) > 4 * RECENT_LINES) this.latest.splice(0, 2 * RECENT_LINES);
  }

  /** Takes the last few of many whole lines, without making strings of the others. */
  addTail(lines: Buffer): void {
    const tail = lines.toString("utf8", Math.max(0, lines.length - RECENT_BYTES)).split(/\r?\n/);
    for (const text of tail.slice(lines.length > RECENT_BYTES ? 1 : 0, -1)) this.add("recv", text);
  }

  /** It leaves out the line that the script failed on. */
  before(failedOn: string | undefined): Remembered[] {
    return (this.latest.at(-1)?.[1] === failedOn ? this.latest.slice(0, -1) : this.latest).slice(-RECENT_LINES);
  }
}

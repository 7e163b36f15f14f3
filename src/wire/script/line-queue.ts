export interface WholeMessage {
  /** All of its text, or of its bytes as `bytesAsText` keeps them. */
  text: string;
  /** The lines that it is shown as. */
  lines: string[];
  binary: boolean;
}

/** A line that has come. One that is a part of a message knows its place there. */
export interface QueuedLine {
  text: string;
  number: number;
  /** It ended in CR LF. */
  cr?: boolean;
  message?: WholeMessage;
  first?: boolean;
}

/** The lines that have come, and that no step has taken yet. */
export class LineQueue {
  /** Their size, by which the player bounds the queue. */
  size = 0;
  private readonly lines: QueuedLine[] = [];
  private taken = 0;

  get next(): QueuedLine | undefined {
    return this.lines[this.taken];
  }

  get all(): QueuedLine[] {
    return this.lines.slice(this.taken);
  }

  push(line: QueuedLine): void {
    this.lines.push(line);
    this.size += line.text.length + 1;
  }

  shift(): void {
    this.size -= (this.next?.text.length ?? 0) + 1;
    if (++this.taken >= this.lines.length) [this.lines.length, this.taken] = [0, 0];
  }
}

import { Failure } from "../failure.ts";
import type { Step } from "./protocol.ts";

/** The plaintext dialogue before an upgrade. It throws rather than let a conversation go on in the clear. */
export class StarttlsDialogue {
  private index = 0;
  /** The code of a multi-line reply that is under way; its inner lines may look like any other code. */
  private openCode: string | undefined;

  constructor(
    private readonly steps: Step[],
    private readonly send: (line: string) => void,
  ) {
    this.beginStep();
  }

  get agreed(): boolean {
    return this.index === this.steps.length;
  }

  received(line: string): void {
    const step = this.steps[this.index];
    if (!step) throw trailingPlaintext();
    this.openCode ??= /^(\d{3})-/.exec(line)?.[1];
    if (this.openCode && line !== this.openCode && !line.startsWith(`${this.openCode} `)) return;
    this.openCode = undefined;
    if (!step.until.test(line)) return;
    if (!step.accept.test(line)) throw new Failure(`the server refused STARTTLS: ${line.slice(0, 200)}`);
    this.index++;
    this.beginStep();
  }

  private beginStep(): void {
    const line = this.steps[this.index]?.send;
    if (line) this.send(line);
  }
}

export function trailingPlaintext(): Failure {
  return new Failure("STARTTLS failed: plaintext followed the server's go-ahead, so someone may be injecting text");
}

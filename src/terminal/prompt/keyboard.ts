// Reads the keyboard for the prompt, with the terminal in raw mode.
//
// In raw mode the terminal no longer acts on Ctrl-C, Ctrl-Z, Ctrl-S or Ctrl-Q, so this file does. It also follows job
// control: it gives the terminal back when confab is suspended, and takes it again in the foreground.

import { stdout } from "../../output/stdio.ts";
import { inBackground, untilForeground } from "../../system/platform.ts";
import type { Screen } from "../screen.ts";
import { type Key, KeyDecoder } from "./keys.ts";
import type { Prompt } from "./prompt.ts";

/** Bracketed paste mode, in which the terminal marks pasted text, so that a tab in it is not taken for the key. */
const PASTE_ON = "\x1b[?2004h";
const PASTE_OFF = "\x1b[?2004l";
/** Bounds the memory for what is typed or pasted before the prompt opens. The rest waits in the terminal. */
const MAX_EARLY_BYTES = 1 << 20;

/** Owns the terminal's mode, and hands keys to the prompt. Keys that come before the prompt are kept for it. */
export class Keyboard {
  private readonly decoder = new KeyDecoder();
  /** The prompt has yet to open, is open, or has closed for good. */
  private state: "early" | "open" | "closed" = "early";
  /** Whether confab has the terminal in raw mode. "awaited" means that confab is in the background. */
  private ownership: "released" | "awaited" | "taken" = "released";
  private readonly earlyKeys: Key[] = [];
  private earlyBytes = 0;

  constructor(
    private readonly screen: Screen,
    private readonly prompt: Prompt,
    private readonly raise: (signal: "SIGHUP" | "SIGINT") => void,
  ) {
    const hungUp = (): void => raise("SIGHUP");
    process.stdin
      .pause()
      .on("data", (bytes: Buffer) => this.read(bytes))
      .on("end", hungUp)
      .on("error", hungUp);
    void this.takeTerminal();
    // If something else stopped confab, as SIGSTOP does, the shell has put its own mode back in the meantime.
    process.on("SIGCONT", () => screen.withoutFooter(() => this.takeTerminal()));
  }

  /** Shows the prompt, and gives it the keys that were typed ahead. */
  open(): void {
    if (this.state !== "early") return;
    this.state = "open";
    for (const key of this.earlyKeys.splice(0)) this.handle(key);
    this.updatePrompt();
  }

  /** Takes the prompt away. Keys can still cut short a screen that is catching up. */
  close(): void {
    this.state = "closed";
    this.screen.promptView = undefined;
    this.screen.lockScroll(false);
  }

  /** Puts the mode back. If the terminal is stuck this never resolves, and Bun does it as the process exits. */
  async release(): Promise<void> {
    if (this.ownership !== "taken") return;
    this.ownership = "released";
    if (this.screen.styled) await stdout.write(PASTE_OFF);
    this.setRawMode(false);
  }

  /**
   * Enters raw mode. In the background the terminal is another job's, so the conversation goes on without a prompt
   * until confab is in the foreground again.
   */
  private async takeTerminal(): Promise<void> {
    if (inBackground()) {
      if (this.ownership !== "awaited")
        void untilForeground().then(() => this.screen.withoutFooter(() => this.takeTerminal()));
      this.ownership = "awaited";
      this.updatePrompt();
      return;
    }
    this.ownership = "taken";
    // After a stop, the runtime may believe that raw mode is still on, and do nothing. So it is turned off first.
    this.setRawMode(false);
    this.setRawMode(true);
    this.updatePrompt();
    if (this.screen.styled) await stdout.write(PASTE_ON);
  }

  /** Reads keys only while confab has the terminal, and shows the prompt only if it is open too. */
  private updatePrompt(): void {
    const taken = this.ownership === "taken";
    this.screen.promptView = taken && this.state === "open" ? () => this.prompt.view() : undefined;
    if (taken) process.stdin.resume();
    else process.stdin.pause();
    this.screen.redraw();
  }

  private setRawMode(raw: boolean): void {
    try {
      process.stdin.setRawMode(raw);
    } catch {
      // The terminal has gone.
      this.raise("SIGHUP");
    }
  }

  private read(bytes: Buffer): void {
    for (const key of this.decoder.push(bytes)) this.handle(key);
    if (this.state === "early") this.earlyBytes += bytes.length;
    if (this.state === "early" && this.earlyBytes > MAX_EARLY_BYTES) process.stdin.pause();
    this.screen.redraw();
  }

  private handle(key: Key): void {
    const name = key.type === "key" ? key.name : "";
    if (key.type === "cursor-report" || key.type === "identity-report") this.screen.reported(key);
    else if (name === "ctrl-z") this.screen.withoutFooter(() => this.suspend());
    else if (name === "ctrl-o") this.screen.skipToPresent();
    else if (this.state === "closed") this.handleAfterClose(name);
    else if (this.state === "early" && name === "ctrl-c") this.raise("SIGINT");
    else if (this.state === "early") this.earlyKeys.push(key);
    else if (name === "ctrl-s" || name === "ctrl-q") this.screen.lockScroll(name === "ctrl-s");
    else if (key.type === "text") this.prompt.type(key.text);
    else this.prompt.press(name);
  }

  private handleAfterClose(name: string): void {
    if (name === "ctrl-c" || name === "ctrl-d") this.screen.skipRest();
    // With no prompt to clear, Ctrl-C means what it does in any program.
    if (name === "ctrl-c") this.raise("SIGINT");
  }

  /** Ctrl-Z: stops confab, and takes the terminal again when the shell lets it go on. */
  private async suspend(): Promise<void> {
    if (process.platform === "win32") return;
    await this.release();
    // Process 0 is the whole group, which is what a terminal would stop. If confab was started through npm, the shell
    // is waiting for npm, and would not notice if confab alone stopped.
    process.kill(0, "SIGTSTP");
    await this.takeTerminal();
  }
}

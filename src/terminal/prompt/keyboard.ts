import { stdout } from "../../output/stdio.ts";
import { inBackground, untilForeground } from "../../system/platform.ts";
import type { Screen } from "../screen.ts";
import { type Key, KeyDecoder } from "./keys.ts";
import type { Prompt } from "./prompt.ts";

const PASTE_ON = "\x1b[?2004h";
const PASTE_OFF = "\x1b[?2004l";
/** Past this much typed ahead of the prompt, the rest waits in the terminal. */
const MAX_EARLY_BYTES = 1 << 20;

/** Owns the terminal's mode, and hands keys to the prompt. Keys that come before the prompt are kept for it. */
export class Keyboard {
  private readonly decoder = new KeyDecoder();
  private state: "early" | "open" | "closed" = "early";
  private control: "released" | "awaited" | "taken" = "released";
  private readonly early: Key[] = [];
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
    void this.grab();
    // A stop that confab did not cause leaves the terminal as the shell set it.
    process.on("SIGCONT", () => screen.withoutFooter(() => this.grab()));
  }

  open(): void {
    if (this.state !== "early") return;
    this.state = "open";
    for (const key of this.early.splice(0)) this.handle(key);
    this.present();
  }

  /** Takes the prompt away. Keys can still cut short a screen that is catching up. */
  close(): void {
    this.state = "closed";
    this.screen.promptView = undefined;
    this.screen.lockScroll(false);
  }

  /** If the terminal is stuck this never resolves, and Bun puts the mode back as the process exits. */
  async release(): Promise<void> {
    if (this.control !== "taken") return;
    this.control = "released";
    if (this.screen.styled) await stdout.write(PASTE_OFF);
    this.setRawMode(false);
  }

  /** In the background the terminal is someone else's, and the conversation goes on without a prompt. */
  private async grab(): Promise<void> {
    if (inBackground()) {
      if (this.control !== "awaited") void untilForeground().then(() => this.screen.withoutFooter(() => this.grab()));
      this.control = "awaited";
      this.present();
      return;
    }
    this.control = "taken";
    this.setRawMode(false);
    this.setRawMode(true);
    this.present();
    if (this.screen.styled) await stdout.write(PASTE_ON);
  }

  private present(): void {
    const taken = this.control === "taken";
    this.screen.promptView = taken && this.state === "open" ? () => this.prompt.view() : undefined;
    if (taken) process.stdin.resume();
    else process.stdin.pause();
    this.screen.redraw();
  }

  private setRawMode(raw: boolean): void {
    try {
      process.stdin.setRawMode(raw);
    } catch {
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
    else if (this.state === "closed") {
      if (name === "ctrl-c" || name === "ctrl-d") this.screen.skipRest();
      // With no prompt to clear, Ctrl-C means what it does in any program.
      if (name === "ctrl-c") this.raise("SIGINT");
    } else if (this.state === "early") {
      if (name === "ctrl-c") this.raise("SIGINT");
      else this.early.push(key);
    } else if (name === "ctrl-s" || name === "ctrl-q") this.screen.lockScroll(name === "ctrl-s");
    else if (key.type === "text") this.prompt.type(key.text);
    else this.prompt.press(name);
  }

  private async suspend(): Promise<void> {
    if (process.platform === "win32") return;
    await this.release();
    // The whole group, as the terminal would: a shell that started confab through npm waits for npm.
    process.kill(0, "SIGTSTP");
    await this.grab();
  }
}

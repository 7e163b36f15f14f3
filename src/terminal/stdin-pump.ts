import { fstatSync, read } from "node:fs";
import { isatty } from "node:tty";
import { CREDIT_PAGES } from "../actor/feed.ts";
import type { Post, StdinKind, ToNetwork } from "../actor/messages.ts";
import { lend, type Page, PagePool } from "../actor/page.ts";
import type { Settings } from "../actor/settings.ts";
import { scriptOf } from "../actor/settings.ts";
import { errorCode } from "../base/failure.ts";
import { stdout } from "../output/stdio.ts";
import { untilForeground } from "../system/platform.ts";

export function stdinKind({ traffic, service }: Pick<Settings, "traffic" | "service">, hasPrompt: boolean): StdinKind {
  const script = scriptOf(service);
  if (script && script.role !== "login") return "unused";
  if (traffic.direction === "recv-only" || (service.kind !== "conversation" && service.kind !== "broker"))
    return "unused";
  if (isatty(0)) return hasPrompt && stdout.isTerminal ? "prompt" : "terminal";
  const stats = fstatSync(0);
  return stats.isFIFO() || stats.isSocket() ? "pipe" : "file";
}

/** Sends stdin to the network worker in pages. It reads only while it has a page to read into. */
export class StdinPump {
  private readonly pool: PagePool;
  private readonly lent: Page[] = [];
  private started = false;
  private reading = false;
  private ended = false;

  constructor(
    private readonly kind: StdinKind,
    pageBytes: number,
    private readonly post: Post<ToNetwork>,
    private readonly onError: (error: unknown) => void,
  ) {
    this.pool = new PagePool(pageBytes);
  }

  async start(): Promise<void> {
    if (this.started) return;
    this.started = true;
    if (this.kind === "file") {
      this.readFile();
      return;
    }
    if (this.kind === "terminal") await untilForeground();
    // fs.read would hold a pool thread for as long as a pipe is idle.
    process.stdin
      .on("data", (bytes: Buffer) => this.forward(bytes))
      .on("end", () => this.end())
      .on("error", this.onError);
  }

  credited(): void {
    this.pool.give(this.lent.shift());
    if (this.kind === "file") this.readFile();
    else process.stdin.resume();
  }

  private forward(bytes: Buffer): void {
    const page = this.take();
    if (page) this.send(page, bytes.copy(new Uint8Array(page.buffer)));
    if (this.lent.length === CREDIT_PAGES) process.stdin.pause();
    const length = page?.length ?? 0;
    if (length < bytes.length) process.stdin.unshift(bytes.subarray(length));
  }

  private readFile(): void {
    const page = this.reading || this.ended ? undefined : this.take();
    if (!page) return;
    this.reading = true;
    read(0, new Uint8Array(page.buffer), 0, page.buffer.byteLength, null, (error, length) => {
      this.reading = false;
      // nohup puts a write-only /dev/null in the place of a terminal.
      if (errorCode(error) === "EBADF") return this.post({ type: "no-stdin" });
      if (error) return this.onError(error);
      if (length === 0) return this.end();
      this.send(page, length);
      this.readFile();
    });
  }

  private take(): Page | undefined {
    return this.lent.length < CREDIT_PAGES ? this.pool.take() : undefined;
  }

  private send(page: Page, length: number): void {
    page.length = length;
    this.lent.push(page);
    this.post(lend(page));
  }

  private end(): void {
    this.ended = true;
    this.post({ type: "feed-end" });
  }
}

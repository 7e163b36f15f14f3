// Reads stdin when there is no prompt, and passes its bytes to the network worker.
//
// The bytes travel in pages of shared memory. Only a few pages are lent at a time, and the worker returns each as
// "credit" when it is done with it. So a slow peer slows the reading of stdin, and the memory in use is bounded.

import { fstatSync, read } from "node:fs";
import { isatty } from "node:tty";
import { CREDIT_PAGES } from "../actor/feed.ts";
import type { Post, StdinKind, ToNetwork } from "../actor/messages.ts";
import { lend, type Page, PagePool } from "../actor/page.ts";
import type { Settings } from "../actor/settings.ts";
import { scriptOf } from "../actor/settings.ts";
import { errorCode } from "../base/failure.ts";
import { stdout } from "../output/stdio.ts";
import { closeStdin } from "../system/close-stdin.ts";
import { untilForeground } from "../system/platform.ts";

/** Decides how this run uses stdin. `hasPrompt` says that the mode allows a prompt, which raw mode does not. */
export function stdinKind({ traffic, service }: Pick<Settings, "traffic" | "service">, hasPrompt: boolean): StdinKind {
  // A script does all the talking, unless it is only a login, after which the user takes over.
  const script = scriptOf(service);
  if (script && script.role !== "login") return "unused";
  const serviceTakesInput = service.kind === "conversation" || service.kind === "broker";
  if (traffic.direction === "recv-only" || !serviceTakesInput) return "unused";

  if (isatty(0)) return hasPrompt && stdout.isTerminal ? "prompt" : "terminal";
  const stats = fstatSync(0);
  return stats.isFIFO() || stats.isSocket() ? "pipe" : "file";
}

/** Sends stdin to the network worker in pages. It reads only while it has a page to read into. */
export class StdinPump {
  private readonly pool: PagePool;
  /** The pages that the network worker holds, oldest first. */
  private readonly lentPages: Page[] = [];
  private started = false;
  private reading = false;
  private ended = false;

  constructor(
    private readonly kind: StdinKind,
    private readonly pageBytes: number,
    private readonly post: Post<ToNetwork>,
    private readonly onError: (error: unknown) => void,
  ) {
    this.pool = new PagePool(pageBytes);
  }

  /** Begins to read. A second call, as after a reconnect, does nothing. */
  async start(): Promise<void> {
    if (this.started) return;
    this.started = true;
    if (this.kind === "file") {
      this.readFile();
      return;
    }
    // A background job that reads its terminal is stopped with SIGTTIN, and the conversation would stop with it.
    if (this.kind === "terminal") await untilForeground();
    // This uses the stream, because fs.read would hold one of the runtime's threads for as long as a pipe is idle.
    process.stdin
      .on("data", (bytes: Buffer) => this.forward(bytes))
      .on("end", () => this.end())
      .on("error", this.onError);
  }

  /** Call this for each credit message, by which the network worker returns its oldest page. */
  credited(): void {
    this.pool.give(this.lentPages.shift());
    if (this.kind === "file") this.readFile();
    else this.readStream();
  }

  /**
   * Each `resume` has the runtime read more, however much its buffer holds already. From a socket that is more than a
   * page, so the buffer would grow without end behind a slow peer. It is therefore emptied first.
   */
  private readStream(): void {
    const { stdin } = process;
    // What `read` returns has gone to `forward` too, as a "data" event.
    while (this.hasCredit && stdin.readableLength > 0) stdin.read(Math.min(stdin.readableLength, this.pageBytes));
    if (this.hasCredit) stdin.resume();
  }

  private get hasCredit(): boolean {
    return this.lentPages.length < CREDIT_PAGES;
  }

  /** Sends as much of a chunk as fits in one page, and puts the rest back into the stream. */
  private forward(bytes: Buffer): void {
    const page = this.takePage();
    const copied = page ? bytes.copy(new Uint8Array(page.buffer)) : 0;
    if (page) this.send(page, copied);
    if (!this.hasCredit) process.stdin.pause();
    if (copied < bytes.length) process.stdin.unshift(bytes.subarray(copied));
  }

  /** Reads straight into pages, one read at a time, for as long as there is credit. */
  private readFile(): void {
    if (this.reading || this.ended) return;
    const page = this.takePage();
    if (!page) return;
    this.reading = true;
    read(0, new Uint8Array(page.buffer), 0, page.buffer.byteLength, null, (error, length) => {
      this.reading = false;
      // nohup puts a write-only /dev/null in the place of a terminal. That means no input, and is no error.
      if (errorCode(error) === "EBADF") return this.post({ type: "no-stdin" });
      if (error) return this.onError(error);
      if (length === 0) return this.end();
      this.send(page, length);
      this.readFile();
    });
  }

  /** Returns undefined if the network worker holds all the pages that it may. */
  private takePage(): Page | undefined {
    return this.hasCredit ? this.pool.take() : undefined;
  }

  private send(page: Page, length: number): void {
    page.length = length;
    this.lentPages.push(page);
    this.post(lend(page));
  }

  private end(): void {
    this.ended = true;
    this.post({ type: "feed-end" });
    // A FIFO ends when its writers have closed it, but a new writer can open it for as long as it has a reader. That
    // writer would succeed, and its lines would never be read. With no reader, it waits for one.
    if (this.kind === "pipe" && fstatSync(0).isFIFO()) closeStdin();
  }
}

// The network worker's parts with no socket, no thread and no real time: a link in memory, and a fake clock.
import { jest } from "bun:test";
import { Duplex } from "node:stream";
import { FeedReader } from "../../src/actor/feed.ts";
import { lend, PagePool } from "../../src/actor/page.ts";
import { Arguments } from "../../src/cli/arguments.ts";
import { settingsOf } from "../../src/cli/settings.ts";
import { Connection } from "../../src/network/connection/connection.ts";
import { createContext } from "../../src/network/context.ts";
import { Input } from "../../src/network/input/input.ts";
import { runConnection } from "../../src/network/roles/role.ts";
import { loadService } from "../../src/network/services/index.ts";
import { describe } from "../../src/output/render.ts";
import { chomp, linesOf } from "../../src/text/run.ts";
import { onCleanUp } from "./basics.ts";
// These are loaded on demand, which takes real time.
import "../../src/network/services/script/play.ts";
import "../../src/network/services/script/login.ts";

const STEP_MS = 10;

/** Moves the clock on, and lets all that was waiting run. */
export async function tick(ms = 0) {
  for (let left = ms; ; left -= STEP_MS) {
    for (let turn = 0; turn < 3; turn++) {
      await new Promise(setImmediate);
      jest.advanceTimersByTime(0);
    }
    if (left <= 0) return;
    jest.advanceTimersByTime(Math.min(left, STEP_MS));
  }
}

/** The far end of a link. Its kernel takes every write at once, and acknowledges up to `window` bytes of them. */
export class MemoryPeer {
  written = Buffer.alloc(0);
  window = Infinity;
  /** How many bytes beyond the window have left our kernel. */
  inFlight = 0;
  sawEnd = false;
  alive = true;

  constructor(traits) {
    this.stream = new Duplex({
      read() {},
      write: (bytes, _, done) => {
        this.written = Buffer.concat([this.written, bytes]);
        done();
      },
      final: (done) => {
        this.sawEnd = true;
        done();
      },
    }).on("error", () => {});
    const meter = () => {
      const base = this.written.length;
      const acknowledged = () => Math.min(this.written.length, this.window) - base;
      const inFlight = () => this.inFlight;
      return { exact: true, acknowledged, inFlight, alive: () => this.alive, close() {} };
    };
    const address = (port) => ({ host: "192.0.2.1", port });
    this.link = { stream: this.stream.pause(), local: address(1), remote: address(2), meter, ...traits };
  }

  /** What it has acknowledged. */
  get heard() {
    return this.written.subarray(0, Math.min(this.window, this.written.length)).toString();
  }

  says(data) {
    this.stream.push(Buffer.from(data));
    return tick();
  }

  ends() {
    this.stream.push(null);
    return tick(STEP_MS);
  }

  resets() {
    this.alive = false;
    this.stream.destroy(Object.assign(new Error("reset"), { code: "ECONNRESET" }));
    return tick();
  }
}

/** `shown` has the screen's lines, `stdout` a raw stream's bytes, and `posted` all other messages to the terminal. */
export async function rig(flags = [], { stdin = "pipe", personality = "confab" } = {}) {
  const settings = await settingsOf(new Arguments([...flags.map(String), "192.0.2.1", "2"], personality));
  const made = { shown: [], posted: [], stdout: "", quit: false, stuck: false };
  const inbox = new FeedReader(() => queueMicrotask(() => feeds.screen.credited()));
  made.catchUp = () => {
    for (let event = inbox.peek(); event && !made.stuck; inbox.advance(), event = inbox.peek()) {
      if (event.kind === "bytes") made.stdout += event.bytes;
      else if (event.bytes)
        for (const line of linesOf({ parts: [event.bytes] }))
          made.shown.push(`${event.kind === "send" ? ">" : "<"} ${chomp(line)}`);
      else if (event.kind === "partial") made.waiting = event.text;
      else if (describe(event)) made.shown.push(`${event.kind === "error" ? "!" : "*"} ${describe(event)}`);
    }
  };
  const post = (message) => {
    if (message.type !== "page") return void made.posted.push(message);
    inbox.receive(message);
    made.catchUp();
  };
  const start = { settings, stdin, directOutput: false, screenLag: new SharedArrayBuffer(16) };
  const { context, feeds } = await createContext(start, post);
  const input = new Input(context, stdin, () => Object.assign(made, { quit: true }));
  const service = await loadService(context, input);
  jest.useFakeTimers();
  onCleanUp(() => jest.useRealTimers());
  let clients = 0;
  const pool = new PagePool(1 << 21);
  return Object.assign(made, {
    context,
    input,
    warnings: () => made.posted.filter(({ warning }) => warning).map(({ text }) => text),
    /** A connection that nobody has been handed yet. Its `result` is its failure, or "ok", once it is over. */
    connect(traits) {
      const peer = new MemoryPeer(traits);
      peer.connection = new Connection(peer.link, settings.role.keepOpen ? ++clients : 0, context);
      void peer.connection.closed.then((failure) => Object.assign(peer, { result: failure?.message ?? "ok" }));
      return peer;
    },
    /** A connection that the service runs. It has an `exitCode` once the service is done too. */
    async serve(traits) {
      const peer = made.connect(traits);
      void runConnection(peer.connection, context, service).then((failure) =>
        Object.assign(peer, { exitCode: failure?.exitCode ?? 0, failure }),
      );
      await tick();
      return peer;
    },
    pipe(text) {
      const page = pool.take();
      page.length = Buffer.from(page.buffer).write(text);
      input.piped.page(lend(page));
      return tick();
    },
    endPipe() {
      input.piped.end();
      return tick();
    },
    /** What is said of stdin after the last connection. */
    async undelivered() {
      const verdict = input.checkDelivery(new Promise(() => {}));
      await tick(300);
      return (await verdict)?.message;
    },
  });
}

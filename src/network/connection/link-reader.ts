import type { Duplex } from "node:stream";
import { FloodReader } from "../../system/flood-reader.ts";
import type { Chunk } from "../../wire/incoming.ts";

export type PauseReason = "no consumer" | "consumer is full" | "backlog";

export interface ReadHandlers {
  /** A `borrowed` chunk is overwritten by the next read. */
  data(chunk: Chunk, borrowed: boolean): void;
  heard(): void;
  end(): void;
  close(): void;
  error(error: Error): void;
}

/** Reads a link's stream while there is no reason to pause, and takes the fast way through a flood. */
export class LinkReader {
  private readonly reasons = new Set<PauseReason>(["no consumer"]);
  private stream: Duplex | undefined;
  private flood: FloodReader | undefined;

  constructor(
    private readonly handlers: ReadHandlers,
    private readonly wantsFlood: () => boolean,
  ) {}

  /** False during a handshake, and after the end. */
  get attached(): boolean {
    return this.stream !== undefined;
  }

  get paused(): boolean {
    return this.reasons.size > 0;
  }

  pausedFor(reason: PauseReason): boolean {
    return this.reasons.has(reason);
  }

  setPaused(reason: PauseReason, paused: boolean): void {
    if (paused) this.reasons.add(reason);
    else this.reasons.delete(reason);
    if (this.paused) this.stream?.pause();
    else this.stream?.resume();
    if (reason !== "backlog") return;
    if (paused) this.flood?.stop();
    // Not from inside the feed that brought the news.
    else queueMicrotask(() => this.pausedFor("backlog") || this.flood?.restart());
  }

  attach(stream: Duplex): void {
    const { data, heard, end, close, error } = this.handlers;
    this.stream = stream;
    this.flood = FloodReader.for(
      stream,
      (bytes) => data(bytes, true),
      () => !this.paused && this.wantsFlood(),
    );
    stream.pause().on("data", this.read).on("heard", heard).on("end", end).on("close", close).on("error", error);
    if (stream.destroyed)
      queueMicrotask(() => this.attached && error(stream.errored ?? new Error("the peer closed the connection")));
    else if (!this.paused) stream.resume();
  }

  /** Leaves the stream paused, for a handshake to read. */
  detach(): void {
    const { heard, end, close, error } = this.handlers;
    const { stream, flood } = this;
    this.stream = undefined;
    flood?.release();
    this.flood = undefined;
    stream?.pause().off("data", this.read).off("heard", heard).off("end", end).off("close", close).off("error", error);
  }

  /** No more will come, but a paused stream still has what arrived before a reset. */
  readRest(): void {
    const stream = this.stream?.off("data", this.read);
    while (stream && stream.readableLength > 0) {
      const rest: Buffer | null = stream.read();
      if (!rest) break;
      this.read(rest);
    }
  }

  private readonly read = (chunk: Chunk): void => {
    this.handlers.data(chunk, false);
    this.flood?.follow(chunk);
  };
}

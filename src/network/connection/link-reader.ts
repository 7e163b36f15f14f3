// Reads a link's stream for a connection, for as long as there is no reason to pause.

import type { Duplex } from "node:stream";
import { FloodReader } from "../../system/flood-reader.ts";
import type { Chunk } from "../../wire/incoming.ts";

/** "backlog" means that the screen or the disk is so far behind that no more events can be held for it. */
export type PauseReason = "no consumer" | "consumer is full" | "backlog";

/** The stream's events, as the connection gets them. */
export interface ReadHandlers {
  /** A `borrowed` chunk lies in a buffer that the next read overwrites. */
  data(chunk: Chunk, borrowed: boolean): void;
  /** Something has come that holds no data, such as a WebSocket's pong. */
  heard(): void;
  end(): void;
  close(): void;
  error(error: Error): void;
}

export class LinkReader {
  private readonly reasons = new Set<PauseReason>(["no consumer"]);
  private stream: Duplex | undefined;
  /** When data comes fast, this reads the socket's descriptor directly, which costs less than the stream's events. */
  private flood: FloodReader | undefined;

  constructor(
    private readonly handlers: ReadHandlers,
    /** Whether the connection is still in use. One that is closing is read only through the stream. */
    private readonly isOpen: () => boolean,
  ) {}

  /** False while a handshake has the stream. */
  get attached(): boolean {
    return this.stream !== undefined;
  }

  get paused(): boolean {
    return this.reasons.size > 0;
  }

  pausedFor(reason: PauseReason): boolean {
    return this.reasons.has(reason);
  }

  /** Adds or removes one reason to pause. Reading goes on once none is left. */
  setPaused(reason: PauseReason, paused: boolean): void {
    if (paused) this.reasons.add(reason);
    else this.reasons.delete(reason);
    if (this.paused) this.stream?.pause();
    else this.stream?.resume();

    if (reason !== "backlog") return;
    if (paused) {
      this.flood?.stop();
      return;
    }
    // The backlog tells us of its room from inside its own code. A read now would add events to it in the middle of that.
    queueMicrotask(() => {
      if (!this.pausedFor("backlog")) this.flood?.restart();
    });
  }

  attach(stream: Duplex): void {
    const { data, heard, end, close, error } = this.handlers;
    this.stream = stream;
    this.flood = FloodReader.for(
      stream,
      (bytes) => data(bytes, true),
      () => !this.paused && this.isOpen(),
    );
    stream.pause().on("data", this.read).on("heard", heard).on("end", end).on("close", close).on("error", error);

    if (!stream.destroyed) {
      if (!this.paused) stream.resume();
      return;
    }
    // A stream that broke before we listened will not say so again.
    queueMicrotask(() => {
      if (this.attached) error(stream.errored ?? new Error("the peer closed the connection"));
    });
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

  /** Takes what is left in the stream's buffer. A stream that is reset while paused never emits that by itself. */
  readRest(): void {
    const { stream } = this;
    if (!stream) return;
    stream.off("data", this.read);
    while (stream.readableLength > 0) {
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

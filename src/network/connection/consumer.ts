import type { Chunk, Incoming } from "../../wire/incoming.ts";

/** A consumer of bytes that has nothing of its own to send, and closes when the peer ends, unless `rest` says otherwise. */
export function byteConsumer(
  connection: { close(): void },
  onBytes: (bytes: Chunk) => void,
  rest: Partial<Consumer> = {},
): Consumer {
  return {
    takesBytes: "to keep",
    received: (incoming) => incoming.kind === "bytes" && onBytes(incoming.bytes),
    ended: () => connection.close(),
    hasMoreToSend: false,
    ...rest,
  };
}

/** Whoever gets what a connection receives. A connection has one at a time: see `Connection.handTo`. */
export interface Consumer {
  /** Called once all of a read is logged, so that an answer is logged after what it answers. */
  received(incoming: Incoming): void;
  /** The peer has stopped sending. */
  ended(): void;
  /** After the peer's goodbye, the connection lasts only while this is true. */
  readonly hasMoreToSend: boolean;
  /**
   * A peer that stops sending may be leaving, or still receiving. "stay" takes it for the second, and "let go" keeps
   * it only while there is more to send. With neither, the connection goes by what the peer has done.
   */
  readonly atPeerEnd?: "stay" | "let go";
  /** A peer that resets the connection has only left. */
  readonly takesResetAsEnd?: boolean;
  /** It takes the bytes as they came, and may keep them. Otherwise it takes lines, waiting text and messages. */
  readonly takesBytes?: "during the call" | "to keep";
  /** What arrives is read, and neither logged nor given to it. */
  readonly discards?: boolean;

  /** Sees what arrives before it is logged, as it may find a secret there. */
  preview?(incoming: Incoming): void;
  /** Sees each sent line as it is logged. */
  sent?(masked: string): void;
}

// A consumer is whoever gets what a connection receives: the conversation, a script, a child process or a relay.
// A connection has one consumer at a time, and reads nothing while it has none. See `Connection.handTo`.

import type { Chunk, Incoming, Lines } from "../../wire/incoming.ts";
import type { Owner } from "../../wire/ledger.ts";

export type Consumer = LineConsumer | ByteConsumer | DiscardingConsumer;

interface AnyConsumer {
  /** Called when the peer has stopped sending. */
  ended(): void;
  /** Whether the consumer has output at hand. Once the peer has said goodbye, the connection lasts only while it has. */
  readonly hasMoreToSend: boolean;
}

/** Takes whole lines, text that has no line ending yet, and WebSocket messages. */
export interface LineConsumer extends AnyConsumer {
  readonly takes: "lines";
  /** Sees what arrives before it is logged. A script may find a secret there, which the log must then mask. */
  preview?(incoming: Incoming): void;
  /** Called once all of a read is logged, so that an answer is logged after the line that it answers. */
  received(incoming: Incoming): void;
  /** Sees each sent line as it is logged, with its secrets masked. */
  sent?(masked: string): void;
}

/** Takes the bytes of each read as they came. */
export interface ByteConsumer extends AnyConsumer {
  readonly takes: "bytes";
  /** In a flood, one buffer serves every read. A consumer that keeps the bytes after its call is given a copy. */
  readonly keepsBytes: boolean;
  received(bytes: Chunk): void;
}

/** Has the socket read, so that the peer's end is seen. What arrives is thrown away, and is not even logged. */
export interface DiscardingConsumer extends AnyConsumer {
  readonly takes: "nothing";
}

/** Sees the traffic of both directions, unmasked, whichever consumer has the connection. A protocol's session does that. */
export interface Observer {
  received(lines: Lines): void;
  sent(bytes: Buffer, owner: Owner): void;
}

interface Closable {
  close(): void;
}

/** A consumer of bytes that has nothing of its own to send, and closes the connection when the peer ends. */
export function byteConsumer(connection: Closable, received: (bytes: Chunk) => void): ByteConsumer {
  return { takes: "bytes", keepsBytes: true, received, ended: () => connection.close(), hasMoreToSend: false };
}

/** A consumer that only waits for the peer's end, and then closes the connection. */
export function discardingConsumer(connection: Closable): DiscardingConsumer {
  return { takes: "nothing", ended: () => connection.close(), hasMoreToSend: false };
}

import type { Duplex } from "node:stream";
import { type Handshake, HandshakeRunner } from "../../wire/handshake.ts";

/** Runs a handshake on a stream, and leaves the stream paused with the bytes that followed put back. */
export function negotiate<T>(stream: Duplex, handshake: Handshake<T>): Promise<T> {
  const runner = new HandshakeRunner(handshake, (bytes) => stream.write(bytes));
  const { promise, resolve, reject } = Promise.withResolvers<T>();
  const closed = (): void => fail(new Error("the peer closed the connection"));
  const detach = (): void =>
    void stream.pause().off("data", push).off("end", closed).off("close", closed).off("error", fail);
  const fail = (error: unknown): void => {
    detach();
    reject(error);
  };
  const push = (chunk: Buffer): void => {
    try {
      runner.push(chunk);
    } catch (error) {
      fail(error);
    }
    if (!runner.result) return;
    detach();
    if (runner.result.rest.length > 0) stream.unshift(runner.result.rest);
    resolve(runner.result.value);
  };
  stream.on("data", push).on("end", closed).on("close", closed).on("error", fail).resume();
  if (stream.readableEnded || stream.destroyed) closed();
  else push(Buffer.alloc(0));
  return promise;
}

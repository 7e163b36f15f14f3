// Listens on any of the transports, and presents each connection as lines in both directions.

import { once } from "node:events";
import * as net from "node:net";
import * as tls from "node:tls";
import { tempPath } from "../basics.ts";
import { good, trust } from "../certificates.ts";
import { acceptance, CLOSE, farewell, frame, framesIn, TEXT } from "../websocket.ts";
import { isWebSocket, type Transport } from "./cases.ts";

export interface ChannelEvents {
  /** The handshakes are over. */
  opened(): void;
  /** Whole lines, without their endings. A line that the client never finished is not given. */
  lines(lines: string[]): void;
  /** The client will send no more. */
  ended(): void;
}

/** A connection on which each line ends with a newline. */
export class Channel {
  readonly closed: Promise<void>;
  events: ChannelEvents;
  private partial = "";

  constructor(protected readonly socket: net.Socket) {
    this.closed = new Promise((resolve) => socket.once("close", () => resolve()));
    socket.on("data", (chunk: Buffer) => this.received(chunk));
    socket.on("end", () => this.events.ended());
    socket.on("error", () => {});
  }

  start(events: ChannelEvents): void {
    this.events = events;
    events.opened();
  }

  send(lines: string[]): void {
    if (lines.length > 0 && this.socket.writable) this.socket.write(this.encode(lines));
  }

  pause(): void {
    this.socket.pause();
  }

  resume(): void {
    this.socket.resume();
  }

  /** Ends our side in the transport's own way, and goes on reading. */
  sayGoodbye(): void {
    this.socket.end();
  }

  /** Closes the socket. What the runtime has already taken from the kernel counts as read, so it is handed on first. */
  close(): void {
    while (this.socket.readableLength > 0) this.socket.read();
    this.socket.destroy();
  }

  /** `resetAndDestroy` refuses a TLS or Unix socket, so this goes to the runtime's own handle. */
  reset(): void {
    while (this.socket.readableLength > 0) this.socket.read();
    this.socket._handle?.terminate();
    this.socket.destroy();
  }

  protected encode(lines: string[]): Buffer {
    return Buffer.from(`${lines.join("\r\n")}\r\n`);
  }

  protected received(chunk: Buffer): void {
    const lines = chunk.toString("latin1").split("\n");
    lines[0] = this.partial + lines[0];
    this.partial = lines.pop();
    this.events.lines(lines.map((line) => (line.endsWith("\r") ? line.slice(0, -1) : line)));
  }
}

/** A connection on which each line is a WebSocket's message. */
class WebSocketChannel extends Channel {
  private unread = Buffer.alloc(0);
  private message = "";
  private state: "handshake" | "open" | "close sent" = "handshake";

  override start(events: ChannelEvents): void {
    this.events = events;
  }

  override sayGoodbye(): void {
    if (this.state === "open") this.socket.write(frame(CLOSE, farewell(1000)));
    this.state = "close sent";
    this.socket.end();
  }

  protected override encode(lines: string[]): Buffer {
    return Buffer.concat(lines.map((line) => frame(TEXT, line)));
  }

  protected override received(chunk: Buffer): void {
    this.unread = Buffer.concat([this.unread, chunk]);
    if (this.state === "handshake") this.shakeHands();
    else this.readFrames();
  }

  private shakeHands(): void {
    if (!this.unread.includes("\r\n\r\n")) return;
    this.socket.write(acceptance(this.unread.toString()));
    this.unread = Buffer.alloc(0);
    this.state = "open";
    this.events.opened();
  }

  private readFrames(): void {
    const frames = framesIn(this.unread);
    const lines: string[] = [];
    for (const { opcode, fin, data } of frames) {
      this.unread = this.unread.subarray(clientFrameLength(data.length));
      if (opcode >= CLOSE) continue;
      this.message += data.toString("latin1");
      if (!fin) continue;
      lines.push(this.message);
      this.message = "";
    }
    this.events.lines(lines);
    if (frames.some(({ opcode }) => opcode === CLOSE)) this.events.ended();
  }
}

/** A client's frame has 2 bytes of head, an extended length if it needs one, and 4 of mask (RFC 6455, section 5.2). */
function clientFrameLength(payloadBytes: number): number {
  if (payloadBytes < 126) return 6 + payloadBytes;
  return (payloadBytes < 65536 ? 8 : 14) + payloadBytes;
}

/** Listens on the loopback. `target` is the arguments with which confab connects there. */
export async function listen(transport: Transport, accept: (channel: Channel) => void) {
  const Kind = isWebSocket(transport) ? WebSocketChannel : Channel;
  const onSocket = (socket: net.Socket) => accept(new Kind(socket));
  const isSecure = transport === "tls" || transport === "wss";
  const options = { allowHalfOpen: true, noDelay: true };
  const server = isSecure ? tls.createServer({ ...options, ...good }, onSocket) : net.createServer(options, onSocket);
  server.on("tlsClientError", () => {});

  const place = transport === "unix" ? { path: tempPath("socket") } : { host: "127.0.0.1", port: 0 };
  await once(server.listen(place), "listening");
  const address = place.path ? ["-U", place.path] : [`${transport}://127.0.0.1:${server.address().port}`];
  return { server, target: isSecure ? [...trust(), ...address] : address };
}

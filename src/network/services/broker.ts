import type { Chunk } from "../../wire/incoming.ts";
import type { Connection } from "../connection/connection.ts";
import { byteConsumer } from "../connection/consumer.ts";
import type { Input } from "../input/input.ts";
import type { Service } from "./service.ts";

/** Relays what each client sends to all the others. With `chat`, in Ncat's chat format. */
export function broker(input: Input, chat: boolean): Service {
  const { broadcast } = input;
  const announce = (text: string): void => void broadcast.send(Buffer.from(`<announce> ${text}.\n`));
  return (connection) => {
    const others = [...broadcast.connections].map(introduce);
    const label = chat ? chatLabeller(connection) : undefined;
    const relay = (bytes: Chunk): void => {
      connection.pauseReading(true);
      void broadcast.send(label?.(bytes) ?? bytes, connection).then(() => connection.pauseReading(false));
    };
    const served = input.serve(connection);
    if (chat) {
      announce(`${connection.link.remote.host} is connected as ${nameOf(connection)}`);
      announce(`already connected: ${others.join(", ") || "nobody"}`);
      connection.scope.onClose(() => announce(`${nameOf(connection)} is disconnected`));
    }
    connection.handTo(byteConsumer(connection, relay));
    return served;
  };
}

function nameOf(connection: Connection): string {
  return `<user${connection.id}>`;
}

function introduce(connection: Connection): string {
  return `${connection.link.remote.host} as ${nameOf(connection)}`;
}

/** Every line of every message gets the sender's name, so that no client can pass for another. */
function chatLabeller(connection: Connection): (bytes: Buffer) => Buffer {
  const octal = (character: string): string => `\\${character.charCodeAt(0).toString(8).padStart(3, "0")}`;
  return (bytes) => {
    const text = bytes.toString("latin1").replace(/[^\t\n\r -~]|\r(?!\n)/g, octal);
    return Buffer.from(text.replace(/[^\n]*\n|[^\n]+/g, (line) => `${nameOf(connection)} ${line}`));
  };
}

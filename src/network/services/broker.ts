// --broker and --chat: a listener that passes what each client sends on to all the other clients.
//
// --broker passes the bytes on as they are. --chat uses the format of Ncat's chat mode: each line starts with its
// sender's name, such as <user1>, and the listener announces who comes and goes.

import type { Chunk } from "../../wire/incoming.ts";
import type { Connection } from "../connection/connection.ts";
import { byteConsumer } from "../connection/consumer.ts";
import type { Input } from "../input/input.ts";
import type { Service } from "./service.ts";

/** Any byte but printable ASCII, a tab or a line ending. A lone CR would let a client write over its own name. */
const UNPRINTABLE = /[^\t\n\r -~]|\r(?!\n)/g;
/** A line with its newline, or the text that follows the last newline. */
const LINE = /[^\n]*\n|[^\n]+/g;

/**
 * Makes the service. `input` holds the set of clients, and also sends them what the listener's user types or pipes in.
 * `chat` is true for --chat, and false for --broker.
 */
export function broker(input: Pick<Input, "broadcast" | "serve">, chat: boolean): Service {
  const { broadcast } = input;
  const announce = (text: string): void => {
    void broadcast.send(Buffer.from(`<announce> ${text}.\n`));
  };

  return (connection) => {
    // The others are listed first, because `serve` adds the new client to the set.
    const others = [...broadcast.connections].map(hostAndName);
    const served = input.serve(connection);

    if (chat) {
      announce(`${connection.link.remote.host} is connected as ${nameOf(connection)}`);
      announce(`already connected: ${others.join(", ") || "nobody"}`);
      connection.scope.onClose(() => announce(`${nameOf(connection)} is disconnected`));
    }

    const sendToOthers = (bytes: Chunk): void => {
      // The sender is not read again until the others have room, so a fast client cannot fill our memory.
      connection.pauseReading(true);
      const outgoing = chat ? asChatLines(bytes, nameOf(connection)) : bytes;
      void broadcast.send(outgoing, { except: connection }).then(() => connection.pauseReading(false));
    };
    connection.handTo(byteConsumer(connection, sendToOthers));
    return served;
  };
}

function nameOf(connection: Connection): string {
  return `<user${connection.id}>`;
}

function hostAndName(connection: Connection): string {
  return `${connection.link.remote.host} as ${nameOf(connection)}`;
}

/**
 * Puts the sender's name before every line of one read. If only the first line had the name, a client could pass for
 * another by writing that client's name at the start of its second line.
 */
function asChatLines(bytes: Buffer, sender: string): Buffer {
  const printable = bytes.toString("latin1").replace(UNPRINTABLE, octalEscape);
  return Buffer.from(printable.replace(LINE, (line) => `${sender} ${line}`));
}

/** For example, ESC becomes \033. */
function octalEscape(character: string): string {
  return `\\${character.charCodeAt(0).toString(8).padStart(3, "0")}`;
}

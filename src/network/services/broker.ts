import type { Peer } from "../connection/connection.ts";
import type { Input } from "../input/input.ts";
import type { Service } from "./service.ts";

/** Relays what each client sends to all the others. With `chat`, in Ncat's chat format. */
export function broker(input: Input, chat: boolean): Service {
  const { audience } = input;
  const announce = (text: string): void => void audience.send(Buffer.from(`<announce> ${text}.\n`));
  return (peer) => {
    const others = [...audience.peers].map(introduce);
    const label = chat ? chatLabeller(peer) : undefined;
    peer.onData = (bytes) => {
      peer.hold("relaying", true);
      void audience.send(label?.(bytes) ?? bytes, peer).then(() => peer.hold("relaying", false));
    };
    const served = input.serve(peer);
    if (chat) {
      announce(`${peer.link.remote.host} is connected as ${nameOf(peer)}`);
      announce(`already connected: ${others.join(", ") || "nobody"}`);
      peer.onClose(() => announce(`${nameOf(peer)} is disconnected`));
    }
    peer.start();
    return served;
  };
}

function nameOf(peer: Peer): string {
  return `<user${peer.conn}>`;
}

function introduce(peer: Peer): string {
  return `${peer.link.remote.host} as ${nameOf(peer)}`;
}

/** Every line of every message gets the sender's name, so that no client can pass for another. */
function chatLabeller(peer: Peer): (bytes: Buffer) => Buffer {
  const octal = (character: string): string => `\\${character.charCodeAt(0).toString(8).padStart(3, "0")}`;
  return (bytes) => {
    const text = bytes.toString("latin1").replace(/[^\t\n\r -~]|\r(?!\n)/g, octal);
    return Buffer.from(text.replace(/[^\n]*\n|[^\n]+/g, (line) => `${nameOf(peer)} ${line}`));
  };
}

// A test suite often waits for a mock's port before it connects, as `nc -z` does: it connects, and closes at once. Such a
// probe is not a client that has strayed from the script, so a mock passes it over.

import type { ScriptSettings } from "../../actor/settings.ts";
import type { Connection } from "../connection/connection.ts";

/** If the script has nothing for the client to send, a real client looks just like a probe, and so none is passed over. */
export function passesOverProbes(script: ScriptSettings | undefined): boolean {
  if (script?.role !== "mock") return false;
  return script.steps.some((step) => "from" in step && step.from === "client" && step.kind !== "close");
}

/**
 * Starts to watch a new connection. The function that is returned says, once the connection is over, whether its peer
 * went away without sending a byte. The socket itself is watched, so that a client whose TLS handshake failed is no probe.
 */
export function watchForProbe({ link, status }: Connection): () => boolean {
  const socket = link.stream;
  // A silent client that we gave up on has strayed, though it then closes too.
  let peerLeftFirst = false;
  const noteEnd = (): void => {
    peerLeftFirst ||= status.open;
  };
  socket.prependOnceListener("end", noteEnd).prependOnceListener("error", noteEnd);

  return () => {
    const handshakeBytes = "bytesRead" in socket ? Number(socket.bytesRead) : 0;
    return peerLeftFirst && status.bytes.received === 0 && handshakeBytes === 0;
  };
}

// Writes the secret keys of each TLS session to the file that SSLKEYLOGFILE names, so that a tool such as Wireshark can
// decrypt a capture. The writes are asynchronous, because the network worker must never wait for a disk.

import { appendFile } from "node:fs/promises";
import { reason } from "../../../base/failure.ts";
import type { Alerts } from "../../events/alerts.ts";

/** If the disk is stuck, this many characters wait for it, which is thousands of keys. Later keys are dropped. */
const MAX_PENDING_LENGTH = 1 << 20;
/** Whoever can read the file can decrypt the sessions, so only its owner may. */
const OWNER_ONLY = 0o600;

/** The lines that wait for the next write. */
let pending = "";
/** The last write that was queued. Each starts after the one before it, so the lines stay in order. */
let lastWrite = Promise.resolve();

/** Appends a line, as the TLS library gave it, to the key log at `path`. */
export function logKey(line: string, path: string, alerts: Alerts): void {
  if (pending.length > MAX_PENDING_LENGTH) return;
  alerts.warnOnce(`TLS keys are being written to ${path} (SSLKEYLOGFILE), so that a capture can be read`);

  // If lines are pending, a write is queued already, and it will take this line too.
  if (pending === "") lastWrite = lastWrite.then(() => writePending(path, alerts));
  pending += `${line.trim()}\n`;
}

/** Resolves once the keys so far have been written, or their writes have failed. */
export function keysLogged(): Promise<void> {
  return lastWrite;
}

function writePending(path: string, alerts: Alerts): Promise<void> {
  const lines = pending;
  pending = "";
  return appendFile(path, lines, { mode: OWNER_ONLY }).catch((error) => {
    alerts.warnOnce(`cannot write ${path}: ${reason(error)}`);
  });
}

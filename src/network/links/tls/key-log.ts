import { appendFile } from "node:fs/promises";
import { reason } from "../../../base/failure.ts";
import type { Context } from "../../context.ts";

/** With the disk stuck, no more than this much waits for it. */
const MAX_PENDING_LENGTH = 1 << 20;

let pending = "";
let writing = Promise.resolve();

/** Appends a line to SSLKEYLOGFILE, off this thread. */
export function logKey(line: string, { settings, alerts }: Context): void {
  const path = settings.target.tls.keyLog;
  if (path === undefined || pending.length > MAX_PENDING_LENGTH) return;
  alerts.warnOnce(`TLS keys are being written to ${path} (SSLKEYLOGFILE), so that a capture can be read`);
  const write = (): Promise<void> => {
    const lines = pending;
    pending = "";
    return appendFile(path, lines, { mode: 0o600 }).catch((error) =>
      alerts.warnOnce(`cannot write ${path}: ${reason(error)}`),
    );
  };
  if (pending === "") writing = writing.then(write);
  pending += `${line.trim()}\n`;
}

export function keysLogged(): Promise<void> {
  return writing;
}

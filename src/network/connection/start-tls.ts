// Starts TLS on a connection: at once for --tls, or in the middle of a conversation for STARTTLS.

import { isListener } from "../../actor/settings.ts";
import { Failure, failureOf } from "../../base/failure.ts";
import { formatDuration } from "../../base/units.ts";
import type { Context } from "../context.ts";
import type { TlsInfo } from "../links/link.ts";
import { CertificateFailure, describeSession } from "../links/tls/explain.ts";
import type { Connection, UpgradeOptions } from "./connection.ts";

/** Resolves with whether TLS is up. If it is not, the connection has been ended, so that it never goes on in the clear. */
export async function startTls(connection: Connection, context: Context, options?: UpgradeOptions): Promise<boolean> {
  const { settings, events } = context;
  const { timeoutMs, tls } = settings.target;
  const showCertificates = (chain: TlsInfo["chain"]): void => {
    if (tls.showCertificates) events.screenEvent({ kind: "certificates", pem: chain().join("") }, connection.id);
  };

  const silence = `TLS handshake failed: no answer within ${formatDuration(timeoutMs)}; the peer may not speak TLS here`;
  const cancelTimeout = connection.scope.after(timeoutMs, () => connection.fail(new Failure(silence)));
  try {
    await connection.upgrade(async (link) => {
      events.connectionEvent({ kind: "tls-start" }, connection.id);
      const { wrap } = await import("../links/tls/index.ts");
      return wrap(link, context);
    }, options);
  } catch (error) {
    if (error instanceof CertificateFailure) showCertificates(() => error.chain);
    connection.fail(failureOf(error, "TLS handshake failed"));
  }
  cancelTimeout();

  const established = connection.link.tls;
  if (!established || !connection.status.open) return false;
  const { chain, ...session } = established;
  // Parsing the certificate takes time, and only the transcript wants its fingerprint.
  const fingerprint = settings.recording.transcript && chain()[0]?.fingerprint256;
  events.connectionEvent({ kind: "tls-complete", session: { ...session, fingerprint } }, connection.id);
  showCertificates(chain);
  if (!tls.verify && !isListener(settings.role))
    events.notice("The peer is unverified: its certificate was not checked", connection.id);
  if (settings.verbosity > 0) {
    for (const line of describeSession(established)) events.notice(line, connection.id, 1);
  }
  return true;
}

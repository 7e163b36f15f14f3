import { isListener } from "../../actor/settings.ts";
import { Failure, failureOf } from "../../base/failure.ts";
import { formatDuration } from "../../base/units.ts";
import type { Context } from "../context.ts";
import type { TlsInfo } from "../links/link.ts";
import { CertificateFailure, describeSession } from "../links/tls/explain.ts";
import type { Connection, UpgradeOptions } from "./connection.ts";

/** Upgrades to TLS, or ends the connection: it never goes on in the clear. */
export async function startTls(connection: Connection, context: Context, options?: UpgradeOptions): Promise<boolean> {
  const { settings, events } = context;
  const timeout = formatDuration(settings.target.timeoutMs);
  const cancel = connection.scope.after(settings.target.timeoutMs, () =>
    connection.fail(new Failure(`TLS handshake failed: no answer within ${timeout}; the peer may not speak TLS here`)),
  );
  try {
    await connection.upgrade(async (link) => {
      events.connectionEvent({ kind: "tls-start" }, connection.id);
      return (await import("../links/tls/index.ts")).wrap(link, context);
    }, options);
  } catch (error) {
    if (error instanceof CertificateFailure) showCertificates(() => error.chain, connection, context);
    connection.fail(failureOf(error, "TLS handshake failed"));
  }
  cancel();
  const security = connection.link.tls;
  if (!security || !connection.status.open) return false;
  const { chain, ...session } = security;
  const fingerprint = settings.recording.transcript && chain()[0]?.fingerprint256;
  events.connectionEvent({ kind: "tls-complete", session: { ...session, fingerprint } }, connection.id);
  showCertificates(chain, connection, context);
  if (!settings.target.tls.verify && !isListener(settings.role))
    events.notice("The peer is unverified: its certificate was not checked", connection.id);
  if (settings.verbosity > 0) for (const line of describeSession(security)) events.notice(line, connection.id, 1);
  return true;
}

function showCertificates(chain: TlsInfo["chain"], { id }: Connection, { settings, events }: Context): void {
  if (settings.target.tls.showCertificates) events.screenEvent({ kind: "certificates", pem: chain().join("") }, id);
}

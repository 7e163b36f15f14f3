import { Failure, failureOf } from "../../base/failure.ts";
import { formatDuration } from "../../base/units.ts";
import { trailingPlaintext } from "../../wire/protocols/protocol.ts";
import type { Context } from "../context.ts";
import type { Security } from "../links/link.ts";
import { CertificateFailure, describeSession } from "../links/tls/explain.ts";
import type { Peer } from "./connection.ts";

/** Upgrades to TLS, or ends the connection: it never goes on in the clear. */
export async function secure(peer: Peer, context: Context): Promise<boolean> {
  const { settings, events } = context;
  const timeout = formatDuration(settings.connectTimeout);
  const cancel = peer.after(settings.connectTimeout, () =>
    peer.fail(new Failure(`TLS handshake failed: no answer within ${timeout}; the peer may not speak TLS here`)),
  );
  try {
    if (peer.log?.midLine) throw trailingPlaintext();
    events.milestone({ kind: "tls-start" }, peer.conn);
    await peer.handshake(async (link) => (await import("../links/tls/index.ts")).wrap(link, context));
  } catch (error) {
    if (error instanceof CertificateFailure) showCertificates(() => error.chain, peer, context);
    peer.fail(failureOf(error, "TLS handshake failed"));
  }
  cancel();
  const { security } = peer.link;
  if (!security || !peer.open) return false;
  const { chain, ...session } = security;
  const fingerprint = settings.recording.transcript && chain()[0]?.fingerprint256;
  events.milestone({ kind: "tls-complete", session: { ...session, fingerprint } }, peer.conn);
  showCertificates(chain, peer, context);
  if (!settings.tls.verify && !settings.listen)
    events.notice("The peer is unverified: its certificate was not checked", peer.conn);
  if (settings.verbosity > 0) for (const line of describeSession(security)) events.notice(line, peer.conn, 1);
  return true;
}

function showCertificates(chain: Security["chain"], { conn }: Peer, { settings, events }: Context): void {
  if (settings.tls.showCertificates) events.remark({ kind: "certificates", pem: chain().join("") }, conn);
}

import type { Settings } from "../actor/settings.ts";
import { formatAddress } from "../wire/address.ts";
import { Failure, failureOf } from "../wire/failure.ts";
import { protocolNamed } from "../wire/protocols/index.ts";
import { StarttlsDialogue, trailingPlaintext } from "../wire/protocols/starttls.ts";
import { MAX_RECORD_BYTES, TLS_ALERT, TLS_ALERT_BYTES } from "../wire/tls-records.ts";
import { formatDuration } from "../wire/units.ts";
import type { Context, Service } from "./context.ts";
import type { Security } from "./link.ts";
import type { Peer } from "./peer.ts";
import { CertificateFailure, describeSession } from "./tls/explain.ts";

/** Takes a new connection through TLS and its service, and records how it ended. */
export async function attend(peer: Peer, context: Context, service: Service): Promise<Failure | undefined> {
  const { settings, hub } = context;
  const serve = async (): Promise<Failure | undefined> => {
    if (settings.tls.start === "starttls") await negotiateStarttls(peer, context);
    if (settings.tls.start !== "on-request" && !(await secure(peer, context))) return undefined;
    return service(peer);
  };
  const served = serve().catch((error: unknown) => void peer.fail(failureOf(error, "connection lost")));
  const failure = await peer.closed;
  const place = settings.listen ? peer.link.remote : settings.endpoint.address;
  if (failure) hub.failure(failure, place, peer.conn);
  else hub.milestone({ kind: "disconnect" }, peer.conn);
  if (mayWantTls(peer, settings))
    hub.warnOnce(`${formatAddress(place)} ended the connection without a line of text; if it speaks TLS, give --tls`);
  const loss = await served;
  if (loss) hub.failure(loss, place, peer.conn);
  return failure ?? loss;
}

/** A TLS server answers plain text with an alert or with nothing, and leaves without reading much. */
function mayWantTls(peer: Peer, { personality, raw, listen, sendOnly, tls, endpoint }: Settings): boolean {
  const { received, sent } = peer.bytes;
  if (personality === "ncat" || listen || sendOnly || endpoint.datagrams) return false;
  if (tls.start !== "on-request" || peer.link.security || sent === 0) return false;
  if (received > 0) return received <= TLS_ALERT_BYTES && peer.firstByte === TLS_ALERT;
  return peer.wasReset || (!raw && peer.remoteEnded && sent <= MAX_RECORD_BYTES && peer.life.lastState !== "leaving");
}

/** Upgrades to TLS, or ends the connection: it never goes on in the clear. */
export async function secure(peer: Peer, context: Context): Promise<boolean> {
  const { settings, hub } = context;
  const timeout = formatDuration(settings.connectTimeout);
  const cancel = peer.after(settings.connectTimeout, () =>
    peer.fail(new Failure(`TLS handshake failed: no answer within ${timeout}; the peer may not speak TLS here`)),
  );
  try {
    if (peer.log?.midLine) throw trailingPlaintext();
    hub.milestone({ kind: "tls-start" }, peer.conn);
    await peer.handshake(async (link) => (await import("./tls/index.ts")).wrap(link, context));
  } catch (error) {
    if (error instanceof CertificateFailure) showCertificates(() => error.chain, peer, context);
    peer.fail(failureOf(error, "TLS handshake failed"));
  }
  cancel();
  const { security } = peer.link;
  if (!security || !peer.open) return false;
  const { chain, ...session } = security;
  const fingerprint = settings.recording.transcript && chain()[0]?.fingerprint256;
  hub.milestone({ kind: "tls-complete", session: { ...session, fingerprint } }, peer.conn);
  showCertificates(chain, peer, context);
  if (!settings.tls.verify && !settings.listen)
    hub.notice("The peer is unverified: its certificate was not checked", peer.conn);
  if (settings.verbosity > 0) for (const line of describeSession(security)) hub.notice(line, peer.conn, 1);
  return true;
}

function showCertificates(chain: Security["chain"], { conn }: Peer, { settings, hub }: Context): void {
  if (settings.tls.showCertificates) hub.remark({ kind: "certificates", pem: chain().join("") }, conn);
}

function negotiateStarttls(peer: Peer, { settings }: Context): Promise<void> {
  const { promise, resolve, reject } = Promise.withResolvers<void>();
  const dialogue = new StarttlsDialogue(protocolNamed(settings.protocol)?.starttls ?? [], (line) =>
    peer.writeLine(line),
  );
  const cancel = peer.after(settings.connectTimeout, () =>
    reject(new Failure(`STARTTLS failed: no go-ahead within ${formatDuration(settings.connectTimeout)}`)),
  );
  let refusal: unknown;
  const log = peer.log;
  log?.watch(undefined, (line) => {
    try {
      if (!refusal) dialogue.received(line);
    } catch (error) {
      refusal = error;
    }
  });
  // This runs after a whole read has been logged, so text behind the go-ahead has been seen.
  peer.onData = () => {
    if (!refusal && !dialogue.agreed) return;
    peer.hold("not started", true);
    peer.onData = undefined;
    log?.watch([], () => {});
    cancel();
    if (refusal) reject(refusal);
    else resolve();
  };
  const hungUp = (): unknown => refusal ?? new Failure("STARTTLS failed: the server closed the connection");
  peer.patient = true;
  peer.onEnd = () => peer.fail(failureOf(hungUp(), "STARTTLS failed"));
  peer.onClose(() => reject(hungUp()));
  peer.start();
  return promise;
}

import { Failure, failureOf } from "../wire/failure.ts";
import { protocolNamed } from "../wire/protocols/index.ts";
import { StarttlsDialogue, trailingPlaintext } from "../wire/protocols/starttls.ts";
import { formatDuration } from "../wire/units.ts";
import type { Context, Service } from "./context.ts";
import type { Peer } from "./peer.ts";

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
  hub.milestone(failure ? { kind: "error", message: failure.message } : { kind: "disconnect" }, peer.conn);
  const loss = await served;
  if (loss) hub.milestone({ kind: "error", message: loss.message }, peer.conn);
  return failure ?? loss;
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
    peer.fail(failureOf(error, "TLS handshake failed"));
  }
  cancel();
  if (!peer.link.security || !peer.open) return false;
  hub.milestone({ kind: "tls-complete" }, peer.conn);
  if (!settings.tls.verify && !settings.listen)
    hub.notice("The peer is unverified: its certificate was not checked", peer.conn);
  if (settings.verbosity > 0) for (const line of peer.link.security()) hub.notice(line, peer.conn, 1);
  return true;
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
  if (log) {
    log.onLine = (line) => {
      try {
        if (!refusal) dialogue.received(line);
      } catch (error) {
        refusal = error;
      }
    };
  }
  // This runs after a whole read has been logged, so text behind the go-ahead has been seen.
  peer.onData = () => {
    if (!refusal && !dialogue.agreed) return;
    peer.hold("not started", true);
    peer.onData = undefined;
    if (log) log.onLine = undefined;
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

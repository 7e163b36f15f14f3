// The way in to TLS: secures a link (a stream and its two addresses), with TLS for a stream and DTLS for datagrams.
//
// The two have different engines, and each is loaded only when it is needed. What holds for both is here: the refusal
// of certificates with weak signatures, and the temporary certificate of a listener that was given none.

import { X509Certificate } from "node:crypto";
import { rootCertificates } from "node:tls";
import type { Endpoint } from "../../../actor/settings.ts";
import { systemBundle } from "../../../system/trust.ts";
import { weakSignatureOf } from "../../../wire/x509.ts";
import type { EventLog } from "../../events/event-log.ts";
import type { Link } from "../link.ts";
import { CertificateFailure } from "./explain.ts";
import { type TlsContext, type TlsSetup, tlsSetupOf } from "./setup.ts";

const PEM_CERTIFICATE = /-----BEGIN CERT[^-]*-----[^-]*-----END[^-]*-----/g;

/** Performs the handshake over any link, as the server when listening. Resolves with the secured link. */
export async function wrap(link: Link, context: TlsContext): Promise<Link> {
  const setup = tlsSetupOf(context);
  const secured = await shakeHands(link, setup, context.settings.target.endpoint);

  // A --tls-min below 1.2 is the user's way to allow an old device, and so allows its signatures too.
  const { verify, minVersion, ca } = setup.tls;
  const refusesWeakSignatures = verify && minVersion >= "TLSv1.2";
  if (!refusesWeakSignatures) return secured;

  const chain = secured.tls?.chain() ?? [];
  const weakness = describeWeakSignature(chain, ca);
  if (!weakness) return secured;

  // The client has seen its handshake succeed, so it would take a plain close for success.
  if (setup.side === "server") link.socket?.reset();
  secured.stream.destroy();
  throw new CertificateFailure("weak-signature", weakness, chain, setup);
}

async function shakeHands(link: Link, setup: TlsSetup, { datagrams, domain }: Endpoint): Promise<Link> {
  if (datagrams) {
    const { wrapDatagrams } = await import("./dtls.ts");
    return wrapDatagrams(link, setup);
  }
  const { wrapStream } = await import("./stream.ts");
  return wrapStream(link, setup, domain);
}

/**
 * If the chain depends on a signature that can be forged, says so, in words that follow "the certificate". `ca` is the
 * PEM text of --cacert.
 */
function describeWeakSignature(chain: X509Certificate[], ca: string | undefined): string | undefined {
  const weakHashes = chain.map(({ raw }) => weakSignatureOf(raw));
  const firstWeak = weakHashes.findIndex(Boolean);
  if (firstWeak < 0) return undefined;
  if (firstWeak === 0) return `is signed with ${weakHashes[0]}`;

  // An issuer that is trusted for its own sake ends the chain. How it, or any issuer above it, was signed is no matter.
  const trustedPem = ca ?? [systemBundle(), ...rootCertificates].join("\n");
  const trustedKeys = (trustedPem.match(PEM_CERTIFICATE) ?? []).map((pem) => new X509Certificate(pem).publicKey);
  const endsChain = (issuer: X509Certificate): boolean => {
    const isRoot = issuer.subject === issuer.issuer;
    return isRoot || trustedKeys.some((key) => key.equals(issuer.publicKey));
  };

  const issuersUpToWeak = chain.slice(1, firstWeak + 1);
  return issuersUpToWeak.some(endsChain) ? undefined : `has an issuer that is signed with ${weakHashes[firstWeak]}`;
}

/**
 * Gets a listener ready for TLS, before any client comes. This makes a certificate if the listener was given none, and
 * throws if the TLS settings cannot work.
 */
export async function prepareListener(context: TlsContext & { events: Pick<EventLog, "notice"> }): Promise<void> {
  const { endpoint } = context.settings.target;
  const setup = tlsSetupOf(context);
  if (!setup.tls.cert) {
    const identity = await makeTemporaryIdentity(endpoint, context.events);
    setup.tls = { ...setup.tls, ...identity };
  }

  // An engine keeps the first configuration that it is given for the whole run. That is how every client comes to meet
  // the temporary certificate, which is not in the settings.
  if (endpoint.datagrams) {
    const { sharedDtlsContext } = await import("./dtls-context.ts");
    sharedDtlsContext(setup);
  } else {
    const { sharedSecureContext } = await import("./stream.ts");
    sharedSecureContext(setup.tls);
  }
}

/** Makes a self-signed certificate and its key, as PEM text, and tells the user how to recognise the certificate. */
async function makeTemporaryIdentity(
  { domain, address }: Endpoint,
  events: Pick<EventLog, "notice">,
): Promise<{ cert: string; key: string }> {
  const { temporaryCertificate } = await import("../../../system/temporary-certificate.ts");
  const identity = await temporaryCertificate(domain === "unix" ? "" : address.host);

  const { fingerprint, fingerprint256 } = new X509Certificate(identity.cert);
  // "AB:CD:EF:01" becomes "ABCD EF01", which is how Ncat prints a fingerprint.
  const groupedFingerprint = fingerprint.replace(/(..):(..):?/g, "$1$2 ").trim();
  events.notice("Using a temporary certificate; give --cert and --key for a lasting one");
  events.notice(`SHA-1 fingerprint: ${groupedFingerprint}`, 0, 1);
  events.notice(`SHA-256 fingerprint: ${fingerprint256}`, 0, 1);
  return identity;
}

import { X509Certificate } from "node:crypto";
import { rootCertificates } from "node:tls";
import type { TlsSettings } from "../../../actor/settings.ts";
import { isListener } from "../../../actor/settings.ts";
import { systemBundle } from "../../../system/trust.ts";
import { weakSignatureOf } from "../../../wire/x509.ts";
import type { Context } from "../../context.ts";
import type { Link } from "../link.ts";
import { CertificateFailure } from "./explain.ts";

/** Performs the handshake over any link, as the server when listening. */
export async function wrap(link: Link, context: Context): Promise<Link> {
  const { settings } = context;
  const secured = settings.target.endpoint.datagrams
    ? await (await import("./dtls.ts")).wrapDatagrams(link, context)
    : await (await import("./stream.ts")).wrapStream(link, context);
  const strict = settings.target.tls.verify && settings.target.tls.minVersion >= "TLSv1.2";
  const chain = strict ? (secured.tls?.chain() ?? []) : [];
  const weakness = weakLinkIn(chain, settings.target.tls);
  if (!weakness) return secured;
  if (isListener(settings.role)) link.socket?.reset();
  secured.stream.destroy();
  throw new CertificateFailure("weak-signature", weakness, chain, settings);
}

/** A trusted issuer ends the chain, and how it was signed itself does not matter. */
function weakLinkIn(chain: X509Certificate[], { ca }: TlsSettings): string | undefined {
  const hashes = chain.map(({ raw }) => weakSignatureOf(raw));
  const weak = hashes.findIndex(Boolean);
  if (weak <= 0) return weak < 0 ? undefined : `is signed with ${hashes[0]}`;
  const pems = (ca ?? [systemBundle(), ...rootCertificates].join("\n")).match(
    /-----BEGIN CERT[^-]*-----[^-]*-----END[^-]*-----/g,
  );
  const trusted = (pems ?? []).map((pem) => new X509Certificate(pem).publicKey);
  const isTrusted = (each: X509Certificate): boolean =>
    each.subject === each.issuer || trusted.some((key) => key.equals(each.publicKey));
  return chain.slice(1, weak + 1).some(isTrusted) ? undefined : `has an issuer that is signed with ${hashes[weak]}`;
}

/** Makes a certificate if the listener was given none, and finds out now if its TLS settings cannot work. */
export async function prepareListener(context: Context): Promise<void> {
  const { settings, events } = context;
  const { endpoint } = settings.target;
  let { tls } = settings.target;
  if (!tls.cert) {
    const { temporaryCertificate } = await import("../../../system/temporary-certificate.ts");
    tls = { ...tls, ...(await temporaryCertificate(endpoint.domain === "unix" ? "" : endpoint.address.host)) };
    const { fingerprint, fingerprint256 } = new X509Certificate(tls.cert ?? "");
    events.notice("Using a temporary certificate; give --cert and --key for a lasting one");
    events.notice(`SHA-1 fingerprint: ${fingerprint.replace(/(..):(..):?/g, "$1$2 ").trim()}`, 0, 1);
    events.notice(`SHA-256 fingerprint: ${fingerprint256}`, 0, 1);
  }
  // The context is made once, so every client meets this certificate.
  if (endpoint.datagrams) (await import("./dtls-context.ts")).dtlsContextFor(context, tls);
  else (await import("./stream.ts")).contextFor(tls);
}

import { X509Certificate } from "node:crypto";
import type { Context } from "../../context.ts";
import type { Link } from "../link.ts";

/** Performs the handshake over any link, as the server when listening. */
export async function wrap(link: Link, context: Context): Promise<Link> {
  const { settings } = context;
  if (settings.endpoint.datagrams) return (await import("./dtls.ts")).wrapDatagrams(link, context);
  return (await import("./stream.ts")).wrapStream(link, context);
}

/** Makes a certificate if the listener was given none, and finds out now if its TLS settings cannot work. */
export async function prepareListener(context: Context): Promise<void> {
  const { settings, events } = context;
  const { endpoint } = settings;
  let { tls } = settings;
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

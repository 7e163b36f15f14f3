// Sets the system's OpenSSL up for DTLS, which is TLS for datagrams, and which the runtime lacks.
//
// The result is an SSL_CTX: the certificates, options and callbacks that all the sessions of a run share. It lasts as
// long as the process does, so nothing that it refers to is ever freed.

import { CString, JSCallback, type Pointer, ptr, toBuffer } from "bun:ffi";
import { X509Certificate } from "node:crypto";
import type { TlsSettings } from "../../../actor/settings.ts";
import { localFailure } from "../../../base/failure.ts";
import { cString, drain, type Handle, lastError, memoryBio, openssl } from "../../../system/openssl.ts";
import { systemBundle } from "../../../system/trust.ts";
import type { Alerts } from "../../events/alerts.ts";
import { logKey } from "./key-log.ts";
import type { TlsSetup } from "./setup.ts";

// These have the names and the values that they have in OpenSSL's headers.
const SSL_OP_NO_QUERY_MTU = 0x1000;
const SSL_OP_COOKIE_EXCHANGE = 0x2000;
const SSL_OP_NO_TICKET = 0x4000;
const SSL_OP_NO_RENEGOTIATION = 0x40000000;
const SSL_CTRL_EXTRA_CHAIN_CERT = 14;
const SSL_CTRL_SET_MIN_PROTO_VERSION = 123;
const DTLS1_2_VERSION = 0xfefd;
const DTLS1_VERSION = 0xfeff;
const SSL_VERIFY_NONE = 0;
const SSL_VERIFY_PEER = 1;
const SSL_VERIFY_FAIL_IF_NO_PEER_CERT = 2;
const X509_V_FLAG_PARTIAL_CHAIN = 0x80000;
const OPENSSL_NPN_NEGOTIATED = 1;
const SSL_TLSEXT_ERR_OK = 0;
const SSL_TLSEXT_ERR_NOACK = 3;

/** The size of C's `unsigned int`. */
const UINT_BYTES = 4;

/** What OpenSSL's callbacks need to know of one session, and what they leave for it. */
export interface DtlsCallbackData {
  /** The random bytes that a client must send back before a server answers it in full. See `requireCookies`. */
  cookie: Buffer;
  /** The certificates that the peer has sent. */
  chain: X509Certificate[];
}

/**
 * All sessions share the callbacks. OpenSSL runs a callback only from inside a call that some session is making, so a
 * session puts its data here before such a call, and the callback finds it.
 */
export const calling: { session?: DtlsCallbackData } = {};

let sharedContext: Handle = null;
/** The callbacks and buffers that OpenSSL holds pointers to. They are listed here to keep the garbage collector off. */
const pinned: unknown[] = [];

/** The context for all sessions. It is made at the first call, and the settings of later calls are ignored. */
export function sharedDtlsContext({ side, tls, alerts }: TlsSetup): Handle {
  if (sharedContext) return sharedContext;

  const context = openssl.SSL_CTX_new(openssl.DTLS_method());
  // A session reads and writes memory buffers, so OpenSSL has no socket to ask for the MTU.
  const options = SSL_OP_NO_QUERY_MTU | SSL_OP_NO_TICKET | SSL_OP_NO_RENEGOTIATION;
  openssl.SSL_CTX_set_options(context, side === "server" ? options | SSL_OP_COOKIE_EXCHANGE : options);

  setVersionAndCiphers(context, tls);
  setTrust(context, tls);
  setIdentity(context, tls);
  if (side === "server") requireCookies(context);

  // A client ignores the second flag.
  const verifyMode = tls.verify ? SSL_VERIFY_PEER | SSL_VERIFY_FAIL_IF_NO_PEER_CERT : SSL_VERIFY_NONE;
  openssl.SSL_CTX_set_verify(context, verifyMode, callback(["i32", "ptr"], keepPeerChain));

  if (tls.keyLog) logKeysTo(context, tls.keyLog, alerts);
  if (tls.alpn) setAlpn(context, tls.alpn);

  sharedContext = context;
  return context;
}

/** Throws unless a call has returned 1, which is OpenSSL's success. `what` names the setting, for the user. */
function requireSuccess(result: number | bigint, what: string): void {
  if (Number(result) !== 1) throw localFailure(`cannot set up DTLS with ${what}: ${lastError()}`);
}

/** Makes a C function of `run`, which takes arguments of these types and returns an int. */
function callback(args: ("ptr" | "i32")[], run: (...values: never[]) => number): Handle {
  const made = new JSCallback(run as (...values: unknown[]) => number, { args, returns: "i32" });
  pinned.push(made);
  return made.ptr;
}

function setVersionAndCiphers(context: Handle, { minVersion, ciphers }: TlsSettings): void {
  const allowsOldVersion = minVersion !== "TLSv1.2";
  const oldestVersion = allowsOldVersion ? DTLS1_VERSION : DTLS1_2_VERSION;
  requireSuccess(openssl.SSL_CTX_ctrl(context, SSL_CTRL_SET_MIN_PROTO_VERSION, oldestVersion, null), "--tls-min");
  // At its default security level, OpenSSL refuses the algorithms that DTLS 1.0 depends on.
  if (allowsOldVersion) openssl.SSL_CTX_set_security_level(context, 0);

  if (ciphers) requireSuccess(openssl.SSL_CTX_set_cipher_list(context, cString(ciphers)), `--ssl-ciphers ${ciphers}`);
}

/** Says whose certificates are trusted: those of --cacert, or else the system's. */
function setTrust(context: Handle, { ca, verify }: TlsSettings): void {
  const store = openssl.SSL_CTX_get_cert_store(context);
  const trustedPem = ca ?? (verify ? systemBundle() : undefined);
  for (const certificate of certificatesIn(trustedPem)) {
    requireSuccess(openssl.X509_STORE_add_cert(store, certificate), "the trusted certificates");
  }

  // As in curl, any certificate in --cacert is trusted, and not only a root.
  if (ca) openssl.X509_STORE_set_flags(store, X509_V_FLAG_PARTIAL_CHAIN);
  else requireSuccess(openssl.SSL_CTX_set_default_verify_paths(context), "the system's certificates");
}

/** Sets our own certificate, the issuers that are sent with it, and its key. */
function setIdentity(context: Handle, { cert, key }: TlsSettings): void {
  const [own, ...issuers] = certificatesIn(cert);
  if (own) requireSuccess(openssl.SSL_CTX_use_certificate(context, own), "--cert");
  for (const issuer of issuers) {
    requireSuccess(openssl.SSL_CTX_ctrl(context, SSL_CTRL_EXTRA_CHAIN_CERT, 0, issuer), "--cert");
  }

  if (key) {
    const privateKey = openssl.PEM_read_bio_PrivateKey(memoryBio(key), null, null, null);
    requireSuccess(openssl.SSL_CTX_use_PrivateKey(context, privateKey), "--key");
  }
}

/** Parses each certificate in a PEM text. */
function certificatesIn(pem: string | undefined): Handle[] {
  const bio = memoryBio(pem);
  const certificates: Handle[] = [];
  while (true) {
    const certificate = openssl.PEM_read_bio_X509(bio, null, null, null);
    if (!certificate) break;
    certificates.push(certificate);
  }

  openssl.BIO_free(bio);
  // The read that found the end has left an error in OpenSSL's queue, which must not be taken for a later call's.
  openssl.ERR_clear_error();
  return certificates;
}

/**
 * OpenSSL calls this while it verifies the peer. It copies the certificates that the peer sent, so that they can be
 * described even if they are refused, and it leaves OpenSSL's verdict as it is.
 */
function keepPeerChain(verdict: number, store: Pointer): number {
  const bio = memoryBio();
  const sent = openssl.X509_STORE_CTX_get0_untrusted(store);
  try {
    const chain = Array.from({ length: openssl.OPENSSL_sk_num(sent) }, (_, index) => {
      openssl.i2d_X509_bio(bio, openssl.OPENSSL_sk_value(sent, index));
      return new X509Certificate(drain(bio));
    });
    if (calling.session) calling.session.chain = chain;
  } catch {
    // The chain stays empty, and a session that verifies its peer refuses an empty chain after the handshake.
  }
  openssl.BIO_free(bio);
  return verdict;
}

/**
 * The sender of a datagram can be forged, so a small hello could make a server send its large certificate to a victim.
 * RFC 6347, section 4.2.1, has the server first send a cookie, which the client must return to prove its address.
 */
function requireCookies(context: Handle): void {
  // Both callbacks return 1 for success, and 0 for failure.
  const generate = (_ssl: Pointer, cookieOut: Pointer, lengthOut: Pointer): number => {
    const cookie = calling.session?.cookie;
    if (!cookie) return 0;
    cookie.copy(toBuffer(cookieOut, 0, cookie.length));
    toBuffer(lengthOut, 0, UINT_BYTES).writeUInt32LE(cookie.length);
    return 1;
  };
  const verify = (_ssl: Pointer, returned: Pointer, length: number): number => {
    const matches = length > 0 && calling.session?.cookie.equals(toBuffer(returned, 0, length));
    return matches ? 1 : 0;
  };

  openssl.SSL_CTX_set_cookie_generate_cb(context, callback(["ptr", "ptr", "ptr"], generate));
  openssl.SSL_CTX_set_cookie_verify_cb(context, callback(["ptr", "ptr", "i32"], verify));
}

function logKeysTo(context: Handle, path: string, alerts: Alerts): void {
  const onKey = (_ssl: Pointer, line: Pointer): number => {
    logKey(`${new CString(line)}`, path, alerts);
    // OpenSSL expects no result from this callback.
    return 0;
  };
  openssl.SSL_CTX_set_keylog_callback(context, callback(["ptr", "ptr"], onKey));
}

/** Sets the application protocols of --alpn, both for a client to offer and for a server to choose from. */
function setAlpn(context: Handle, names: string[]): void {
  // In the list, each name follows a byte that gives its length (RFC 7301, section 3.1).
  const list = Buffer.concat(names.flatMap((name) => [Buffer.of(name.length), Buffer.from(name)]));
  const listPointer = ptr(list);
  pinned.push(list);

  const select = (
    _ssl: Pointer,
    chosen: Pointer,
    chosenLength: Pointer,
    offered: Pointer,
    offeredLength: number,
  ): number => {
    const result = openssl.SSL_select_next_proto(
      chosen,
      chosenLength,
      listPointer,
      list.length,
      offered,
      offeredLength,
    );
    // With no protocol in common, the handshake goes on without one.
    return result === OPENSSL_NPN_NEGOTIATED ? SSL_TLSEXT_ERR_OK : SSL_TLSEXT_ERR_NOACK;
  };

  openssl.SSL_CTX_set_alpn_protos(context, listPointer, list.length);
  openssl.SSL_CTX_set_alpn_select_cb(context, callback(["ptr", "ptr", "ptr", "ptr", "i32"], select), null);
}

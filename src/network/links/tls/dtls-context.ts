// Sets OpenSSL up for DTLS, from the TLS settings.

import { CString, JSCallback, type Pointer, ptr, toBuffer } from "bun:ffi";
import { X509Certificate } from "node:crypto";
import type { TlsSettings } from "../../../actor/settings.ts";
import { isListener } from "../../../actor/settings.ts";
import { localFailure } from "../../../base/failure.ts";
import type { Handle } from "../../../system/openssl.ts";
import { cString, drain, lastError, memoryBio, openssl } from "../../../system/openssl.ts";
import { systemBundle } from "../../../system/trust.ts";
import type { Context } from "../../context.ts";
import { logKey } from "./key-log.ts";

const [int, pointer] = ["i32", "ptr"] as const;
const SSL_OP_NO_QUERY_MTU = 0x1000;
const SSL_OP_COOKIE_EXCHANGE = 0x2000;
const SSL_OP_NO_TICKET = 0x4000;
const SSL_OP_NO_RENEGOTIATION = 0x40000000;
const SSL_CTRL_EXTRA_CHAIN_CERT = 14;
const SSL_CTRL_SET_MIN_PROTO_VERSION = 123;
const DTLS1_2_VERSION = 0xfefd;
const DTLS1_VERSION = 0xfeff;
/** SSL_VERIFY_PEER, and for a server SSL_VERIFY_FAIL_IF_NO_PEER_CERT. */
const REQUIRE_CERTIFICATE = 3;
const X509_V_FLAG_PARTIAL_CHAIN = 0x80000;
const OPENSSL_NPN_NEGOTIATED = 1;
const SSL_TLSEXT_ERR_NOACK = 3;

/** What OpenSSL's callbacks need of a session, and leave for it. */
export interface SessionState {
  /** Returning it proves that a client receives at its address, so the server amplifies no forged hello. */
  cookie: Buffer;
  chain: X509Certificate[];
}

/** The callbacks run inside the call that this session is making. */
export const calling: { session?: SessionState } = {};

let context: Handle = null;
/** What C points into, kept from the garbage collector. */
const pinned: unknown[] = [];

function callback(args: ("ptr" | "i32")[], run: (...values: never[]) => number): Handle {
  const made = new JSCallback(run as (...values: unknown[]) => number, { args, returns: int });
  pinned.push(made);
  return made.ptr;
}

/** One for the whole run. */
export function dtlsContextFor(run: Context, tls: TlsSettings = run.settings.target.tls): Handle {
  if (context) return context;
  const listen = isListener(run.settings.role);
  const made = openssl.SSL_CTX_new(openssl.DTLS_method());
  const must = (result: number | bigint, what: string): void => {
    if (Number(result) !== 1) throw localFailure(`cannot set up DTLS with ${what}: ${lastError()}`);
  };
  openssl.SSL_CTX_set_options(
    made,
    SSL_OP_NO_QUERY_MTU | SSL_OP_NO_TICKET | SSL_OP_NO_RENEGOTIATION | (listen ? SSL_OP_COOKIE_EXCHANGE : 0),
  );
  const old = tls.minVersion !== "TLSv1.2";
  must(
    openssl.SSL_CTX_ctrl(made, SSL_CTRL_SET_MIN_PROTO_VERSION, old ? DTLS1_VERSION : DTLS1_2_VERSION, null),
    "--tls-min",
  );
  if (old) openssl.SSL_CTX_set_security_level(made, 0);
  if (tls.ciphers) must(openssl.SSL_CTX_set_cipher_list(made, cString(tls.ciphers)), `--ssl-ciphers ${tls.ciphers}`);
  const store = openssl.SSL_CTX_get_cert_store(made);
  for (const certificate of certificatesIn(tls.ca ?? (tls.verify ? systemBundle() : undefined)))
    must(openssl.X509_STORE_add_cert(store, certificate), "the trusted certificates");
  if (tls.ca) openssl.X509_STORE_set_flags(store, X509_V_FLAG_PARTIAL_CHAIN);
  else must(openssl.SSL_CTX_set_default_verify_paths(made), "the system's certificates");
  for (const [index, certificate] of certificatesIn(tls.cert).entries()) {
    must(
      index === 0
        ? openssl.SSL_CTX_use_certificate(made, certificate)
        : openssl.SSL_CTX_ctrl(made, SSL_CTRL_EXTRA_CHAIN_CERT, 0, certificate),
      "--cert",
    );
  }
  if (tls.key)
    must(
      openssl.SSL_CTX_use_PrivateKey(made, openssl.PEM_read_bio_PrivateKey(memoryBio(tls.key), null, null, null)),
      "--key",
    );
  if (listen) requireCookies(made);
  openssl.SSL_CTX_set_verify(made, tls.verify ? REQUIRE_CERTIFICATE : 0, callback([int, pointer], noteChain));
  const noteKey = (_ssl: Pointer, line: Pointer): number => Number(logKey(`${new CString(line)}`, run));
  if (tls.keyLog) openssl.SSL_CTX_set_keylog_callback(made, callback([pointer, pointer], noteKey));
  if (tls.alpn) setAlpn(made, tls.alpn);
  context = made;
  return made;
}

function certificatesIn(pem: string | undefined): Handle[] {
  const bio = memoryBio(pem);
  const certificates: Handle[] = [];
  for (
    let next = openssl.PEM_read_bio_X509(bio, null, null, null);
    next;
    next = openssl.PEM_read_bio_X509(bio, null, null, null)
  )
    certificates.push(next);
  openssl.BIO_free(bio);
  openssl.ERR_clear_error();
  return certificates;
}

/** Keeps what the peer sent for messages, and leaves OpenSSL's verdict as it is. */
function noteChain(verdict: number, store: Pointer): number {
  const bio = memoryBio();
  const sent = openssl.X509_STORE_CTX_get0_untrusted(store);
  try {
    const chain = Array.from({ length: openssl.OPENSSL_sk_num(sent) }, (_, index) => {
      openssl.i2d_X509_bio(bio, openssl.OPENSSL_sk_value(sent, index));
      return new X509Certificate(drain(bio));
    });
    if (calling.session) calling.session.chain = chain;
  } catch {
    // A session with no readable certificate is refused after the handshake.
  }
  openssl.BIO_free(bio);
  return verdict;
}

function requireCookies(made: Handle): void {
  const generate = (_ssl: Pointer, cookie: Pointer, length: Pointer): number => {
    const own = calling.session?.cookie;
    if (!own) return 0;
    own.copy(toBuffer(cookie, 0, own.length));
    toBuffer(length, 0, 4).writeUInt32LE(own.length);
    return 1;
  };
  const verify = (_ssl: Pointer, cookie: Pointer, length: number): number =>
    Number(length > 0 && calling.session?.cookie.equals(toBuffer(cookie, 0, length)) === true);
  openssl.SSL_CTX_set_cookie_generate_cb(made, callback([pointer, pointer, pointer], generate));
  openssl.SSL_CTX_set_cookie_verify_cb(made, callback([pointer, pointer, int], verify));
}

function setAlpn(made: Handle, names: string[]): void {
  const list = Buffer.concat(names.flatMap((name) => [Buffer.of(name.length), Buffer.from(name)]));
  const address = ptr(list);
  pinned.push(list);
  const select = (
    _ssl: Pointer,
    chosen: Pointer,
    chosenLength: Pointer,
    offered: Pointer,
    offeredLength: number,
  ): number =>
    openssl.SSL_select_next_proto(chosen, chosenLength, address, list.length, offered, offeredLength) ===
    OPENSSL_NPN_NEGOTIATED
      ? 0
      : SSL_TLSEXT_ERR_NOACK;
  openssl.SSL_CTX_set_alpn_protos(made, address, list.length);
  openssl.SSL_CTX_set_alpn_select_cb(made, callback([pointer, pointer, pointer, pointer, int], select), null);
}

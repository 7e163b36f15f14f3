// The system's OpenSSL, for DTLS: the runtime has none. Nothing here is cryptography of our own.
import { CString, dlopen, JSCallback, type Pointer, ptr, toBuffer } from "bun:ffi";
import { X509Certificate } from "node:crypto";
import { localFailure } from "../base/failure.ts";
import type { Context } from "../network/context.ts";
import { logKey } from "../network/links/tls/key-log.ts";
import { systemBundle } from "./trust.ts";

/** A pointer that OpenSSL returned. */
export type Handle = Pointer | bigint | null;

const [int, long, pointer] = ["i32", "i64", "ptr"] as const;
const SYMBOLS = {
  DTLS_method: { args: [], returns: pointer },
  SSL_CTX_new: { args: [pointer], returns: pointer },
  SSL_CTX_ctrl: { args: [pointer, int, long, pointer], returns: long },
  SSL_CTX_set_options: { args: [pointer, "u64"], returns: "u64" },
  SSL_CTX_set_cipher_list: { args: [pointer, pointer], returns: int },
  SSL_CTX_set_default_verify_paths: { args: [pointer], returns: int },
  SSL_CTX_get_cert_store: { args: [pointer], returns: pointer },
  SSL_CTX_use_certificate: { args: [pointer, pointer], returns: int },
  SSL_CTX_use_PrivateKey: { args: [pointer, pointer], returns: int },
  SSL_CTX_set_verify: { args: [pointer, int, pointer], returns: "void" },
  SSL_CTX_set_cookie_generate_cb: { args: [pointer, pointer], returns: "void" },
  SSL_CTX_set_cookie_verify_cb: { args: [pointer, pointer], returns: "void" },
  SSL_CTX_set_keylog_callback: { args: [pointer, pointer], returns: "void" },
  SSL_CTX_set_security_level: { args: [pointer, int], returns: "void" },
  SSL_CTX_set_alpn_protos: { args: [pointer, pointer, int], returns: int },
  SSL_CTX_set_alpn_select_cb: { args: [pointer, pointer, pointer], returns: "void" },
  SSL_select_next_proto: { args: [pointer, pointer, pointer, int, pointer, int], returns: int },
  SSL_new: { args: [pointer], returns: pointer },
  SSL_free: { args: [pointer], returns: "void" },
  SSL_ctrl: { args: [pointer, int, long, pointer], returns: long },
  SSL_set_bio: { args: [pointer, pointer, pointer], returns: "void" },
  SSL_set_connect_state: { args: [pointer], returns: "void" },
  SSL_set_accept_state: { args: [pointer], returns: "void" },
  SSL_get0_param: { args: [pointer], returns: pointer },
  SSL_is_init_finished: { args: [pointer], returns: int },
  SSL_read: { args: [pointer, pointer, int], returns: int },
  SSL_write: { args: [pointer, pointer, int], returns: int },
  SSL_shutdown: { args: [pointer], returns: int },
  SSL_get_error: { args: [pointer, int], returns: int },
  SSL_get_verify_result: { args: [pointer], returns: long },
  SSL_get_version: { args: [pointer], returns: "cstring" },
  SSL_get_current_cipher: { args: [pointer], returns: pointer },
  SSL_CIPHER_get_name: { args: [pointer], returns: "cstring" },
  SSL_get0_alpn_selected: { args: [pointer, pointer, pointer], returns: "void" },
  // These are libcrypto's, which libssl brings with it.
  BIO_s_mem: { args: [], returns: pointer },
  BIO_new: { args: [pointer], returns: pointer },
  BIO_free: { args: [pointer], returns: int },
  BIO_read: { args: [pointer, pointer, int], returns: int },
  BIO_write: { args: [pointer, pointer, int], returns: int },
  PEM_read_bio_X509: { args: [pointer, pointer, pointer, pointer], returns: pointer },
  PEM_read_bio_PrivateKey: { args: [pointer, pointer, pointer, pointer], returns: pointer },
  i2d_X509_bio: { args: [pointer, pointer], returns: int },
  X509_STORE_add_cert: { args: [pointer, pointer], returns: int },
  X509_STORE_set_flags: { args: [pointer, "u64"], returns: int },
  X509_STORE_CTX_get0_untrusted: { args: [pointer], returns: pointer },
  OPENSSL_sk_num: { args: [pointer], returns: int },
  OPENSSL_sk_value: { args: [pointer, int], returns: pointer },
  X509_VERIFY_PARAM_set1_host: { args: [pointer, pointer, "usize"], returns: int },
  X509_VERIFY_PARAM_set1_ip_asc: { args: [pointer, pointer], returns: int },
  X509_verify_cert_error_string: { args: [long], returns: "cstring" },
  ERR_get_error: { args: [], returns: "u64" },
  ERR_reason_error_string: { args: ["u64"], returns: "cstring" },
  ERR_clear_error: { args: [], returns: "void" },
} as const;

const LIBRARIES =
  process.platform === "darwin"
    ? ["/opt/homebrew/lib/libssl.3.dylib", "/usr/local/lib/libssl.3.dylib"]
    : ["libssl.so.3"];

function load(): ReturnType<typeof dlopen<typeof SYMBOLS>>["symbols"] {
  for (const library of LIBRARIES) {
    try {
      return dlopen(library, SYMBOLS).symbols;
    } catch {
      // The next place may have it.
    }
  }
  throw localFailure(`DTLS needs OpenSSL 3, and ${LIBRARIES.join(" or ")} cannot be loaded`);
}

export const openssl = load();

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

export function cString(text: string): Buffer {
  return Buffer.from(`${text}\0`);
}

export function lastError(): string {
  const code = openssl.ERR_get_error();
  openssl.ERR_clear_error();
  return (code && String(openssl.ERR_reason_error_string(code))) || "protocol error";
}

export function memoryBio(contents?: string): Handle {
  const bio = openssl.BIO_new(openssl.BIO_s_mem());
  if (contents) openssl.BIO_write(bio, Buffer.from(contents), Buffer.byteLength(contents));
  return bio;
}

const chunk = Buffer.allocUnsafe(1 << 15);

export function drain(bio: Handle): Buffer {
  const parts: Buffer[] = [];
  for (
    let count = openssl.BIO_read(bio, chunk, chunk.length);
    count > 0;
    count = openssl.BIO_read(bio, chunk, chunk.length)
  ) {
    parts.push(Buffer.from(chunk.subarray(0, count)));
  }
  return Buffer.concat(parts);
}

let context: Handle = null;
/** What C points into, kept from the garbage collector. */
const pinned: unknown[] = [];

function callback(args: ("ptr" | "i32")[], run: (...values: never[]) => number): Handle {
  const made = new JSCallback(run as (...values: unknown[]) => number, { args, returns: int });
  pinned.push(made);
  return made.ptr;
}

/** One for the whole run. */
export function contextFor(run: Context): Handle {
  if (context) return context;
  const { tls, listen } = run.settings;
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

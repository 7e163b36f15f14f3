// Bun has no DTLS (TLS over datagrams), so confab calls the system's OpenSSL 3 for it. This file declares those calls
// and a few conveniences, and does no cryptography itself. Importing it loads the library, and throws if that fails.

import { dlopen, type Pointer } from "bun:ffi";
import { localFailure } from "../base/failure.ts";

/** A pointer that OpenSSL returned. */
export type Handle = Pointer | bigint | null;

// The C types, as bun:ffi names them on 64-bit Linux and macOS.
const int = "i32";
const long = "i64";
const pointer = "ptr";

/** The signatures come from <openssl/ssl.h>, and from the headers beside it for BIO, PEM, X509 and ERR. */
const SYMBOLS = {
  // A context holds the settings that connections share.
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

  // An SSL object is one connection.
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

  // The rest belong to libcrypto, which is loaded along with libssl.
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

/** Where to look for the library, in order. macOS has no OpenSSL 3 of its own, so there the paths are Homebrew's. */
const LIBRARIES =
  process.platform === "darwin"
    ? ["/opt/homebrew/lib/libssl.3.dylib", "/usr/local/lib/libssl.3.dylib"]
    : ["libssl.so.3"];

function load(): ReturnType<typeof dlopen<typeof SYMBOLS>>["symbols"] {
  for (const library of LIBRARIES) {
    try {
      return dlopen(library, SYMBOLS).symbols;
    } catch {
      // The next place may have the library.
    }
  }
  throw localFailure(`DTLS needs OpenSSL 3, and ${LIBRARIES.join(" or ")} cannot be loaded`);
}

/** OpenSSL's functions, under their C names. */
export const openssl = load();

/** The text with a NUL after it, as C expects a string. */
export function cString(text: string): Buffer {
  return Buffer.from(`${text}\0`);
}

/** Says why the latest call failed. It also empties OpenSSL's queue of errors, so that no later call gets the blame. */
export function lastError(): string {
  const code = openssl.ERR_get_error();
  openssl.ERR_clear_error();
  const reason = code ? String(openssl.ERR_reason_error_string(code)) : "";
  return reason || "protocol error";
}

/** Makes a memory BIO, which is a queue of bytes that OpenSSL reads and writes in place of a file or a socket. */
export function memoryBio(contents?: string): Handle {
  const bio = openssl.BIO_new(openssl.BIO_s_mem());
  if (contents) openssl.BIO_write(bio, Buffer.from(contents), Buffer.byteLength(contents));
  return bio;
}

/** Any size would work. With 32 KiB, one read takes the largest record, which has 16 KiB of data and some overhead. */
const readBuffer = Buffer.allocUnsafe(1 << 15);

/** Takes all the bytes that a memory BIO holds. */
export function drain(bio: Handle): Buffer {
  const parts: Buffer[] = [];
  while (true) {
    const count = openssl.BIO_read(bio, readBuffer, readBuffer.length);
    if (count <= 0) return Buffer.concat(parts);
    parts.push(Buffer.from(readBuffer.subarray(0, count)));
  }
}

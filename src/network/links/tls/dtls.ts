// DTLS, which is TLS for datagrams, over a link (a stream and its two addresses) whose chunks are datagrams.
//
// The runtime has no DTLS, so the system's OpenSSL does the work. OpenSSL never sees the socket. It reads from one
// memory buffer (a "BIO") and writes to another, and this file moves datagrams between those buffers and the link.

import { type Pointer, toBuffer } from "bun:ffi";
import { randomBytes } from "node:crypto";
import { isIP } from "node:net";
import { connectionLost, Failure } from "../../../base/failure.ts";
import { cString, drain, type Handle, lastError, memoryBio, openssl } from "../../../system/openssl.ts";
import type { WriteCallback } from "../layer.ts";
import { beforeClose, type Link, type TlsInfo } from "../link.ts";
import { DatagramStream } from "../transports/datagrams.ts";
import { calling, type DtlsCallbackData, sharedDtlsContext } from "./dtls-context.ts";
import { CertificateFailure, type CertificateFault, explainAlert, offeredNames, tlsFailure } from "./explain.ts";
import { MAX_RECORD_BYTES } from "./records.ts";
import type { TlsSetup } from "./setup.ts";

/** Handshake messages are cut to this size. With its IP and UDP headers, it fits the 1280 bytes that IPv6 promises. */
const MTU = 1200;
/** A record's header ends with two bytes that give the length of its body (RFC 6347, section 4.1). */
const RECORD_HEADER_BYTES = 13;
const RECORD_LENGTH_OFFSET = RECORD_HEADER_BYTES - 2;
/** A cookie has only to be too long to guess. */
const COOKIE_BYTES = 16;

// These have the names and the values that they have in OpenSSL's headers.
const SSL_CTRL_SET_MTU = 17;
const SSL_CTRL_SET_TLSEXT_HOSTNAME = 55;
const DTLS_CTRL_GET_TIMEOUT = 73;
const DTLS_CTRL_HANDLE_TIMEOUT = 74;
const SSL_ERROR_NONE = 0;
const SSL_ERROR_WANT_READ = 2;
const SSL_ERROR_ZERO_RETURN = 6;
const X509_V_OK = 0;

/** The outcomes of a read that are no failure: it brought data, it needs another datagram, or the peer has ended. */
const HEALTHY_READS = [SSL_ERROR_NONE, SSL_ERROR_WANT_READ, SSL_ERROR_ZERO_RETURN];

/** The fault that each of OpenSSL's verdicts stands for. The comments give their names after X509_V_ERR_. */
const FAULTS: Record<number, CertificateFault> = {
  2: "unknown-issuer", // UNABLE_TO_GET_ISSUER_CERT
  9: "not-yet-valid", // CERT_NOT_YET_VALID
  10: "expired", // CERT_HAS_EXPIRED
  18: "unknown-issuer", // DEPTH_ZERO_SELF_SIGNED_CERT
  19: "unknown-issuer", // SELF_SIGNED_CERT_IN_CHAIN
  20: "unknown-issuer", // UNABLE_TO_GET_ISSUER_CERT_LOCALLY
  21: "unknown-issuer", // UNABLE_TO_VERIFY_LEAF_SIGNATURE
  62: "wrong-name", // HOSTNAME_MISMATCH
  64: "wrong-name", // IP_ADDRESS_MISMATCH
};

/** Shakes hands over a link of datagrams, and resolves with the secured link. */
export async function wrapDatagrams(link: Link, setup: TlsSetup): Promise<Link> {
  const session = new DtlsSession(link, setup);
  await beforeClose<void>(session.stream, (resolve) => session.start(resolve));
  return { ...link, stream: session.stream, tls: session.info };
}

/** One DTLS connection. Datagrams can be lost, so it also runs the timer on which OpenSSL repeats its handshake. */
class DtlsSession {
  /** The plaintext datagrams. */
  readonly stream: DatagramStream;
  /** Set once the handshake has finished. */
  info: TlsInfo | undefined;
  private readonly ssl: Handle;
  /** What has come from the link, for OpenSSL to read. */
  private readonly incoming = memoryBio();
  /** What OpenSSL has written, for the link. */
  private readonly outgoing = memoryBio();
  /** Each record is decrypted into this buffer, and copied out of it. */
  private readonly plaintext = Buffer.allocUnsafe(MAX_RECORD_BYTES);
  private readonly callbackData: DtlsCallbackData = { cookie: randomBytes(COOKIE_BYTES), chain: [] };
  private retransmitTimer: Timer | undefined;
  /** Set only while the handshake is under way. */
  private onEstablished: (() => void) | undefined;

  constructor(
    private readonly link: Link,
    private readonly setup: TlsSetup,
  ) {
    this.ssl = openssl.SSL_new(sharedDtlsContext(setup));
    openssl.SSL_set_bio(this.ssl, this.incoming, this.outgoing);
    openssl.SSL_ctrl(this.ssl, SSL_CTRL_SET_MTU, MTU, null);
    if (setup.side === "server") openssl.SSL_set_accept_state(this.ssl);
    else this.becomeClient(setup.serverName);

    this.stream = new DatagramStream(setup.alerts, {
      send: (bytes, done) => this.send(bytes, done),
      sendEnd: (done) => this.sendEnd(done),
      dispose: () => this.dispose(),
    });
  }

  /** Begins the handshake. If that fails, `stream` is destroyed with the failure. */
  start(onEstablished: () => void): void {
    this.onEstablished = onEstablished;

    const wire = this.link.stream;
    wire.on("error", (error) => this.stream.destroy(error));
    wire.on("close", () => this.stream.destroy());
    wire.on("data", (datagram: Buffer) => this.receive(datagram));
    wire.resume();
    this.advance();
  }

  /** Tells OpenSSL which name to check the certificate against, and to ask the server for. */
  private becomeClient(serverName: string): void {
    const isAddress = isIP(serverName) !== 0;
    const parameters = openssl.SSL_get0_param(this.ssl);
    const result = isAddress
      ? openssl.X509_VERIFY_PARAM_set1_ip_asc(parameters, cString(serverName))
      : openssl.X509_VERIFY_PARAM_set1_host(parameters, cString(serverName), 0);
    if (result !== 1) throw new Failure(`TLS handshake failed: ${serverName} cannot be checked against a certificate`);

    // RFC 6066, section 3, allows no IP address in SNI.
    if (!isAddress) openssl.SSL_ctrl(this.ssl, SSL_CTRL_SET_TLSEXT_HOSTNAME, 0, cString(serverName));
    openssl.SSL_set_connect_state(this.ssl);
  }

  private receive(datagram: Buffer): void {
    if (this.stream.destroyed || datagram.length === 0) return;
    openssl.BIO_write(this.incoming, datagram, datagram.length);
    this.advance();
  }

  /** Lets OpenSSL do all that it can with what has come. Reading is what drives the handshake too. */
  private advance(): void {
    while (!this.stream.destroyed) {
      calling.session = this.callbackData;
      openssl.ERR_clear_error();
      const length = openssl.SSL_read(this.ssl, this.plaintext, this.plaintext.length);
      const status = length > 0 ? SSL_ERROR_NONE : openssl.SSL_get_error(this.ssl, length);
      const failure = HEALTHY_READS.includes(status) ? this.finishHandshakeIfDone() : this.explainReadError();

      // Even a read that failed may have written something: the alert that tells the peer why.
      this.transmit();

      if (failure) this.stream.destroy(failure);
      else if (length > 0) this.stream.deliver(Buffer.from(this.plaintext.subarray(0, length)));
      else if (status === SSL_ERROR_ZERO_RETURN) this.stream.deliverEnd();
      if (length <= 0) break;
    }
    this.setRetransmitTimer();
  }

  /** If OpenSSL has just finished the handshake, reports that, or returns the reason to refuse the session. */
  private finishHandshakeIfDone(): Failure | undefined {
    if (!this.onEstablished || openssl.SSL_is_init_finished(this.ssl) !== 1) return undefined;

    // With an anonymous cipher the peer sends no certificate, so OpenSSL has had nothing to refuse.
    const { verify } = this.setup.tls;
    const { chain } = this.callbackData;
    if (verify && chain.length === 0) return this.missingCertificate();

    this.info = {
      version: String(openssl.SSL_get_version(this.ssl)),
      cipher: String(openssl.SSL_CIPHER_get_name(openssl.SSL_get_current_cipher(this.ssl))),
      alpn: this.agreedProtocol(),
      verified: verify,
      chain: () => chain,
    };
    this.onEstablished();
    this.onEstablished = undefined;
    return undefined;
  }

  /** The application protocol, if ALPN chose one. */
  private agreedProtocol(): string | undefined {
    const pointerOut = new BigUint64Array(1);
    const lengthOut = new Uint32Array(1);
    openssl.SSL_get0_alpn_selected(this.ssl, pointerOut, lengthOut);

    const [length] = lengthOut;
    return length ? toBuffer(Number(pointerOut[0]) as Pointer, 0, length).toString() : undefined;
  }

  private explainReadError(): Failure {
    // OpenSSL has a verdict on the certificate even when it is told not to act on it, as under --insecure.
    const verdict = Number(openssl.SSL_get_verify_result(this.ssl));
    if (this.setup.tls.verify && verdict !== X509_V_OK) return this.refusedCertificate(verdict);

    const cause = lastError();
    if (cause.includes("did not return a certificate")) return this.missingCertificate();
    const phase = this.onEstablished ? "handshake" : "established";
    return explainAlert(cause, phase) ?? tlsFailure(cause, phase);
  }

  private refusedCertificate(verdict: number): Failure {
    const { chain } = this.callbackData;
    const fault = FAULTS[verdict] ?? "other";
    const detail =
      fault === "wrong-name" ? offeredNames(chain[0]) : String(openssl.X509_verify_cert_error_string(verdict));
    return new CertificateFailure(fault, detail, chain, this.setup);
  }

  private missingCertificate(): Failure {
    return new CertificateFailure("missing", "", [], this.setup);
  }

  /** Encrypts and sends one write. A write that is too large for one record becomes several. */
  private send(bytes: Buffer, done: WriteCallback): void {
    for (let at = 0; at < bytes.length; at += MAX_RECORD_BYTES) {
      const record = bytes.subarray(at, at + MAX_RECORD_BYTES);
      const written = openssl.SSL_write(this.ssl, record, record.length);
      if (written <= 0) {
        done(connectionLost(lastError()));
        return;
      }
    }
    this.transmit(done);
  }

  /** Sends the close_notify alert. The end is done even if that cannot be sent. */
  private sendEnd(done: () => void): void {
    openssl.SSL_shutdown(this.ssl);
    this.transmit(() => done());
  }

  /**
   * Sends all that OpenSSL has written, and calls `done` after the last of it. A memory buffer forgets where OpenSSL
   * meant each datagram to end, so the records are packed into datagrams again.
   */
  private transmit(done?: WriteCallback): void {
    let records = drain(this.outgoing);
    if (records.length === 0) done?.();

    while (records.length > 0) {
      const length = nextDatagramLength(records);
      const isLast = length >= records.length;
      this.link.stream.write(records.subarray(0, length), isLast ? done : undefined);
      records = records.subarray(length);
    }
  }

  /** Asks OpenSSL whether it waits for an answer, and for how long. After that time, it sends its messages again. */
  private setRetransmitTimer(): void {
    clearTimeout(this.retransmitTimer);
    if (this.stream.destroyed) return;

    // C's struct timeval, which holds seconds and microseconds.
    const timeval = new BigInt64Array(2);
    const isWaiting = Number(openssl.SSL_ctrl(this.ssl, DTLS_CTRL_GET_TIMEOUT, 0, timeval)) === 1;
    if (!isWaiting) return;

    const waitMs = Number(timeval[0]) * 1000 + Number(timeval[1]) / 1000;
    this.retransmitTimer = setTimeout(() => {
      openssl.SSL_ctrl(this.ssl, DTLS_CTRL_HANDLE_TIMEOUT, 0, null);
      this.advance();
    }, waitMs);
  }

  private dispose(): void {
    clearTimeout(this.retransmitTimer);
    // This frees the two memory buffers too.
    openssl.SSL_free(this.ssl);
    this.link.stream.destroy();
  }
}

/** How much of these records goes in one datagram: the first whatever its size, and as many more as fit in the MTU. */
function nextDatagramLength(records: Buffer): number {
  let length = endOfRecord(records, 0);
  while (length < records.length && endOfRecord(records, length) <= MTU) length = endOfRecord(records, length);
  return length;
}

function endOfRecord(records: Buffer, start: number): number {
  return start + RECORD_HEADER_BYTES + records.readUInt16BE(start + RECORD_LENGTH_OFFSET);
}

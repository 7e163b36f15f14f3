import { type Pointer, toBuffer } from "bun:ffi";
import { randomBytes } from "node:crypto";
import { isIP } from "node:net";
import { isListener } from "../../../actor/settings.ts";
import { connectionLost, Failure } from "../../../base/failure.ts";
import { cString, drain, type Handle, lastError, memoryBio, openssl } from "../../../system/openssl.ts";
import type { Context } from "../../context.ts";
import { beforeClose, type Link, type TlsInfo } from "../link.ts";
import { DatagramStream } from "../transports/datagrams.ts";
import type { SessionState } from "./dtls-context.ts";
import { calling, dtlsContextFor } from "./dtls-context.ts";
import {
  CertificateFailure,
  type CertificateFault,
  explainAlert,
  nameToVerify,
  offeredNames,
  tlsFailure,
} from "./explain.ts";

/** Handshake messages are cut to fit any path that carries IPv6. */
const MTU = 1200;
const MAX_RECORD_BYTES = 16384;
const RECORD_HEADER_BYTES = 13;
const SSL_CTRL_SET_MTU = 17;
const SSL_CTRL_SET_TLSEXT_HOSTNAME = 55;
const DTLS_CTRL_GET_TIMEOUT = 73;
const DTLS_CTRL_HANDLE_TIMEOUT = 74;
const SSL_ERROR_WANT_READ = 2;
const SSL_ERROR_ZERO_RETURN = 6;

/** By OpenSSL's X509_V_ERR numbers. */
const FAULTS: [number[], CertificateFault][] = [
  [[10], "expired"],
  [[9], "not-yet-valid"],
  [[62, 64], "wrong-name"],
  [[2, 18, 19, 20, 21], "unknown-issuer"],
];

export async function wrapDatagrams(link: Link, context: Context): Promise<Link> {
  const session = new DtlsSession(link, context);
  await beforeClose<void>(session.stream, (resolve) => session.start(resolve));
  return { ...link, stream: session.stream, tls: session.security };
}

/** Moves datagrams between a link and OpenSSL's memory buffers, and runs OpenSSL's retransmission timer. */
class DtlsSession {
  readonly stream: DatagramStream;
  security: TlsInfo | undefined;
  private readonly ssl: Handle;
  private readonly incoming = memoryBio();
  private readonly outgoing = memoryBio();
  private readonly plaintext = Buffer.allocUnsafe(MAX_RECORD_BYTES);
  private readonly state: SessionState = { cookie: randomBytes(16), chain: [] };
  private timer: Timer | undefined;
  private onEstablished: (() => void) | undefined;

  constructor(
    private readonly link: Link,
    private readonly context: Context,
  ) {
    const { settings, alerts } = context;
    this.ssl = openssl.SSL_new(dtlsContextFor(context));
    openssl.SSL_set_bio(this.ssl, this.incoming, this.outgoing);
    openssl.SSL_ctrl(this.ssl, SSL_CTRL_SET_MTU, MTU, null);
    if (isListener(settings.role)) openssl.SSL_set_accept_state(this.ssl);
    else this.becomeClient(nameToVerify(settings.target));
    this.stream = new DatagramStream(alerts, {
      send: (bytes, done) => this.send(bytes, done),
      dispose: () => this.dispose(),
      sendEnd: (done) => {
        openssl.SSL_shutdown(this.ssl);
        this.transmit(() => done());
      },
    });
  }

  start(onEstablished: () => void): void {
    this.onEstablished = onEstablished;
    this.link.stream.on("error", (error) => this.stream.destroy(error)).on("close", () => this.stream.destroy());
    this.link.stream.on("data", (datagram: Buffer) => this.received(datagram)).resume();
    this.advance();
  }

  private becomeClient(name: string): void {
    const parameters = openssl.SSL_get0_param(this.ssl);
    const named = isIP(name)
      ? openssl.X509_VERIFY_PARAM_set1_ip_asc(parameters, cString(name))
      : openssl.X509_VERIFY_PARAM_set1_host(parameters, cString(name), 0);
    if (named !== 1) throw new Failure(`TLS handshake failed: ${name} cannot be checked against a certificate`);
    if (!isIP(name)) openssl.SSL_ctrl(this.ssl, SSL_CTRL_SET_TLSEXT_HOSTNAME, 0, cString(name));
    openssl.SSL_set_connect_state(this.ssl);
  }

  private received(datagram: Buffer): void {
    if (this.stream.destroyed || datagram.length === 0) return;
    openssl.BIO_write(this.incoming, datagram, datagram.length);
    this.advance();
  }

  /** SSL_read drives the handshake too. */
  private advance(): void {
    while (!this.stream.destroyed) {
      calling.session = this.state;
      openssl.ERR_clear_error();
      const count = openssl.SSL_read(this.ssl, this.plaintext, this.plaintext.length);
      const error = count > 0 ? 0 : openssl.SSL_get_error(this.ssl, count);
      const failure = [0, SSL_ERROR_WANT_READ, SSL_ERROR_ZERO_RETURN].includes(error)
        ? this.checkEstablished()
        : this.failure();
      this.transmit();
      if (failure) this.stream.destroy(failure);
      else if (count > 0) this.stream.deliver(Buffer.from(this.plaintext.subarray(0, count)));
      else if (error === SSL_ERROR_ZERO_RETURN) this.stream.deliverEnd();
      if (count <= 0) break;
    }
    this.armTimer();
  }

  private checkEstablished(): Failure | undefined {
    const { settings } = this.context;
    if (!this.onEstablished || openssl.SSL_is_init_finished(this.ssl) !== 1) return undefined;
    // An anonymous cipher would otherwise pass, having no certificate to fail.
    const { chain } = this.state;
    if (settings.target.tls.verify && chain.length === 0) return new CertificateFailure("missing", "", [], settings);
    const [alpn, alpnLength] = [new BigUint64Array(1), new Uint32Array(1)];
    openssl.SSL_get0_alpn_selected(this.ssl, alpn, alpnLength);
    const protocol = alpnLength[0] ? toBuffer(Number(alpn[0]) as Pointer, 0, alpnLength[0]).toString() : "";
    const cipher = String(openssl.SSL_CIPHER_get_name(openssl.SSL_get_current_cipher(this.ssl)));
    const version = String(openssl.SSL_get_version(this.ssl));
    this.security = {
      version,
      cipher,
      alpn: protocol || undefined,
      verified: settings.target.tls.verify,
      chain: () => chain,
    };
    this.onEstablished();
    this.onEstablished = undefined;
    return undefined;
  }

  private failure(): Failure {
    const { settings } = this.context;
    const verdict = Number(openssl.SSL_get_verify_result(this.ssl));
    const { chain } = this.state;
    if (verdict === 0 || !settings.target.tls.verify) {
      const [cause, established] = [lastError(), !this.onEstablished];
      if (cause.includes("did not return a certificate")) return new CertificateFailure("missing", "", [], settings);
      return explainAlert(cause, established) ?? tlsFailure(cause, established);
    }
    const fault = FAULTS.find(([codes]) => codes.includes(verdict))?.[1] ?? "other";
    const detail =
      fault === "wrong-name" ? offeredNames(chain[0]) : String(openssl.X509_verify_cert_error_string(verdict));
    return new CertificateFailure(fault, detail, chain, settings);
  }

  private send(bytes: Buffer, done: (error?: Error | null) => void): void {
    for (let at = 0; at < bytes.length; at += MAX_RECORD_BYTES) {
      const record = bytes.subarray(at, at + MAX_RECORD_BYTES);
      if (openssl.SSL_write(this.ssl, record, record.length) <= 0) {
        done(connectionLost(lastError()));
        return;
      }
    }
    this.transmit(done);
  }

  /** A memory buffer forgets where datagrams end, so records are packed into them again. */
  private transmit(done?: (error?: Error | null) => void): void {
    let rest = drain(this.outgoing);
    if (rest.length === 0) done?.();
    while (rest.length > 0) {
      const recordEnd = (at: number): number =>
        at + RECORD_HEADER_BYTES + rest.readUInt16BE(at + RECORD_HEADER_BYTES - 2);
      let length = recordEnd(0);
      while (length < rest.length && recordEnd(length) <= MTU) length = recordEnd(length);
      this.link.stream.write(rest.subarray(0, length), length >= rest.length ? done : undefined);
      rest = rest.subarray(length);
    }
  }

  private armTimer(): void {
    clearTimeout(this.timer);
    const timeval = new BigInt64Array(2);
    if (this.stream.destroyed || Number(openssl.SSL_ctrl(this.ssl, DTLS_CTRL_GET_TIMEOUT, 0, timeval)) !== 1) return;
    const retransmit = (): void => {
      openssl.SSL_ctrl(this.ssl, DTLS_CTRL_HANDLE_TIMEOUT, 0, null);
      this.advance();
    };
    this.timer = setTimeout(retransmit, Number(timeval[0]) * 1000 + Number(timeval[1]) / 1000);
  }

  private dispose(): void {
    clearTimeout(this.timer);
    openssl.SSL_free(this.ssl);
    this.link.stream.destroy();
  }
}

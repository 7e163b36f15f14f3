// Advice for someone who types an option of openssl s_client or OpenBSD nc out of habit: what to type here instead.

const VERIFIES = "--tls, which verifies the server";

/**
 * The options of openssl s_client, which have one dash. They must be caught before they are read as short flags,
 * because several would then run a command: -connect would be -c with the command "onnect".
 */
const S_CLIENT = new Map(
  Object.entries({
    connect: "confab --tls HOST PORT",
    host: "confab --tls HOST PORT",
    port: "confab --tls HOST PORT",
    unix: "-U PATH",
    bind: "-s ADDRESS",
    proxy: "--proxy HOST:PORT",
    servername: "--servername NAME",
    starttls: "--starttls NAME",
    showcerts: "--show-certs",
    crlf: "--crlf",
    CAfile: "--cacert FILE",
    CApath: "SSL_CERT_DIR in the environment",
    cert: "--cert FILE",
    cert_chain: "--cert FILE, with the chain in the file",
    certform: "--cert FILE, in PEM form",
    key: "--key FILE",
    keyform: "--key FILE, in PEM form",
    keylogfile: "SSLKEYLOGFILE in the environment",
    alpn: "--alpn LIST",
    cipher: "--ssl-ciphers LIST",
    ciphersuites: "--tls, which offers every TLS 1.3 suite",
    curves: "--tls, which offers X25519, P-256, P-384 and P-521",
    groups: "--tls, which offers X25519, P-256, P-384 and P-521",
    tls1: "--tls-min 1.0",
    tls1_1: "--tls-min 1.1",
    tls1_2: "--tls-min 1.2",
    tls1_3: "--tls-min 1.3",
    min_protocol: "--tls-min VERSION",
    dtls: "--tls -u",
    dtls1_2: "--tls -u",
    quiet: "--raw",
    ign_eof: "--no-shutdown",
    no_ign_eof: "-q 0",
    brief: "-v",
    state: "-v",
    status: "-v",
    debug: "-x FILE",
    msg: "SSLKEYLOGFILE in the environment",
    verify: VERIFIES,
    verify_hostname: "--servername NAME",
    verify_return_error: VERIFIES,
    crl_check: `${VERIFIES}, but not against revocation lists`,
  }),
);

/** The flags of OpenBSD nc that are neither Ncat's nor confab's. */
const OPENBSD_NC = new Map(
  Object.entries({
    "-X": "use --proxy-type",
    "-P": "use --proxy-auth",
    "-D": "use -vvv, or -x FILE",
    "-W": "use -q or -i, or pipe the output to head",
    "-F": "confab cannot pass its socket on; -e runs a command on it",
    "-I": "the system sizes the receive buffer",
    "-O": "the system sizes the send buffer",
    "-r": "confab tries ports in order",
    "-Z": "confab has no DCCP; -u and --sctp are the nearest",
    "-R": "use --cacert",
    "-K": "use --key",
    "-H": "use --cacert with the server's own certificate, or for wscat's -H, use --header",
  }),
);

/** The error message for a whole argument, such as -connect, if that is an option of openssl s_client. */
export function sClientAdvice(word: string): string | undefined {
  const ours = word.startsWith("-") ? S_CLIENT.get(word.slice(1)) : undefined;
  return ours && `${word} is an option of openssl s_client; here, use ${ours}`;
}

/** The error message for a short flag, such as -X, if only OpenBSD's nc has it. */
export function ncAdvice(flag: string): string | undefined {
  const advice = OPENBSD_NC.get(flag);
  return advice && `unknown option ${flag}; it is one of OpenBSD nc's: ${advice}`;
}

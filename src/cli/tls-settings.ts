// Reads the TLS options, and loads and checks the certificates and the key that they name. confab's own options verify
// the server by default. Ncat's, which begin with --ssl, do not, and they keep that meaning here.

import type { TlsSettings } from "../actor/settings.ts";
import { localFailure } from "../base/failure.ts";
import { UTF8_LATIN1 } from "../text/encoding.ts";
import { readUserLines } from "../text/text-file.ts";
import { trustedCertificateIn } from "../wire/x509.ts";
import type { Arguments } from "./arguments.ts";
import { isListening } from "./endpoint.ts";
import { TLS_DETAILS } from "./option-sets.ts";
import { hostName } from "./values.ts";

/** These are made even for a plaintext connection, because a script or the user may start TLS later. */
export async function tlsOf(args: Arguments): Promise<TlsSettings> {
  const ciphers = args.text("ssl-ciphers");
  // DTLS is not the runtime's, so the runtime cannot judge its ciphers.
  if (ciphers !== undefined && !args.has("udp")) await checkCiphers(ciphers);

  const version = args.text("tls-min") ?? "1.2";
  if (version === "1.3" && args.has("udp"))
    throw localFailure("--tls-min 1.3 cannot be used with -u: there is no DTLS 1.3");

  const start = tlsStart(args);
  const settings: TlsSettings = {
    start,
    plainAlternative: args.plainAlternative,
    verify: verifiesPeer(args, start),
    // The runtime calls version 1.0 "TLSv1".
    minVersion: `TLSv${version.replace(".0", "")}` as TlsSettings["minVersion"],
    showCertificates: args.has("show-certs"),
    keyLog: process.env.SSLKEYLOGFILE || undefined,
    servername: args.parsed("servername", hostName),
    alpn: args.parsed("alpn", alpnList),
    ciphers,
  };
  if (!args.has("cacert") && !args.has("cert")) return settings;
  return { ...settings, ...(await readPemFiles(args)) };
}

function tlsStart(args: Arguments): TlsSettings["start"] {
  if (args.has("starttls")) return "starttls";
  if (args.has("tls") || args.has("ssl") || args.has("ssl-verify")) return "at-once";

  // In Ncat, each of the --ssl-* options turns TLS on.
  const hasSslOption = TLS_DETAILS.some((name) => args.has(name) && args.spelling(name).startsWith("--ssl-"));
  return args.personality === "ncat" && hasSslOption ? "at-once" : "on-request";
}

function verifiesPeer(args: Arguments, start: TlsSettings["start"]): boolean {
  if (args.has("insecure")) return false;
  const isNcat = args.personality === "ncat";

  if (isListening(args)) {
    // Ncat's listener ignores --ssl-trustfile, and scripts written for it give their clients no certificates.
    const isNcatTrustFile = isNcat && args.spelling("cacert") !== "--cacert";
    return args.has("cacert") && !isNcatTrustFile;
  }

  if (args.has("tls") || args.has("ssl-verify") || args.has("cacert")) return true;
  const startedAsInNcat = args.has("ssl") || (isNcat && start === "at-once");
  return !startedAsInNcat;
}

/** The handshake gives the length of each name in one byte, so a name has 255 characters at most. */
function alpnList(text: string): string[] {
  const names = text.split(",").map((name) => name.trim());
  if (names.some((name) => !/^[!-~]{1,255}$/.test(name)))
    throw new Error("expected names separated by commas, such as h2,http/1.1");
  return names;
}

async function checkCiphers(ciphers: string): Promise<void> {
  const { createSecureContext } = await import("node:tls");
  // The runtime would accept the names of TLS 1.3's suites, and then ignore them.
  if (/(?:^|:)TLS_(?:AES|CHACHA)/.test(ciphers)) throw localFailure("--ssl-ciphers cannot choose among TLS 1.3 suites");
  try {
    createSecureContext({ ciphers });
  } catch {
    throw localFailure(`invalid value '${ciphers}' for --ssl-ciphers: it selects no cipher that confab has`);
  }
}

/** What to take from a PEM file, which is a series of blocks between -----BEGIN and -----END lines. */
interface PemRequest {
  /** The option that names the file. */
  option: "cacert" | "cert" | "key";
  /** How the BEGIN line of a wanted block ends. */
  label: "CERTIFICATE" | "PRIVATE KEY";
  /** Returns the block as it is to be used, or undefined to leave it out. It throws if the block is damaged. */
  prepare(block: string): string | undefined;
  /** Added to the message if the file has no such block. */
  hintIfMissing?: string;
}

async function readPemFiles(args: Arguments): Promise<Pick<TlsSettings, "ca" | "cert" | "key">> {
  const { createPrivateKey, X509Certificate } = await import("node:crypto");

  // OpenSSL's TRUSTED CERTIFICATE block also says what its certificate may vouch for, and that is obeyed here.
  const prepareAuthority = (block: string): string | undefined => {
    if (!block.startsWith("-----BEGIN TRUSTED")) return new X509Certificate(block).toString().trim();
    const der = Buffer.from(block.replace(/-----[A-Z ]+-----/g, ""), "base64");
    const trusted = trustedCertificateIn(der, isListening(args) ? "client" : "server");
    return trusted && new X509Certificate(trusted).toString().trim();
  };
  // These two parse a block only to find out whether it is damaged.
  const prepareCertificate = (block: string): string => {
    new X509Certificate(block);
    return block;
  };
  const prepareKey = (block: string): string => {
    createPrivateKey(block);
    return block;
  };

  const ca = readPem(args, { option: "cacert", label: "CERTIFICATE", prepare: prepareAuthority });
  const cert = readPem(args, { option: "cert", label: "CERTIFICATE", prepare: prepareCertificate });
  // Without --key, the key is looked for in the certificate's file.
  const keyOption = args.has("key") ? "key" : "cert";
  const hintIfMissing = args.has("key") ? "" : "; give --key";
  const key = readPem(args, { option: keyOption, label: "PRIVATE KEY", prepare: prepareKey, hintIfMissing });

  if (cert && key && !new X509Certificate(cert).checkPrivateKey(createPrivateKey(key)))
    throw localFailure(`the key in ${args.text(keyOption)} does not belong to the certificate in ${args.text("cert")}`);
  return { ca, cert, key };
}

/** The wanted blocks of a file as one text, or undefined if the option that names the file was not given. */
function readPem(args: Arguments, { option, label, prepare, hintIfMissing = "" }: PemRequest): string | undefined {
  const path = args.text(option);
  if (path === undefined) return undefined;
  const unusable = (why: string): Error => localFailure(`cannot use ${args.spelling(option)} ${path}: ${why}`);

  // PEM that was pasted from elsewhere may be indented, or have blank lines in it.
  const lines = readUserLines(args.spelling(option), path, UTF8_LATIN1).map((line) => line.trim());
  const text = lines.filter(Boolean).join("\n");
  const blocks = text.match(new RegExp(`-----BEGIN [A-Z ]*${label}-----[^]*?-----END [A-Z ]+-----`, "g"));
  if (!blocks) throw unusable(`it holds no ${label.toLowerCase()} in PEM form${hintIfMissing}`);
  if (blocks.some((block) => /ENCRYPTED[ \n]/.test(block)))
    throw unusable("the key is encrypted; decrypt it with openssl pkey");

  let kept: string[];
  try {
    kept = blocks.map(prepare).filter((block) => block !== undefined);
  } catch {
    throw unusable(`a ${label.toLowerCase()} in it is damaged`);
  }
  if (kept.length === 0) throw unusable("its trust settings allow none of its certificates for this use");
  return `${kept.join("\n")}\n`;
}

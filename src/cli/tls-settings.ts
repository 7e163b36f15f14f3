import type { TlsSettings } from "../actor/settings.ts";
import { localFailure } from "../base/failure.ts";
import { UTF8_LATIN1 } from "../text/encoding.ts";
import { readUserLines } from "../text/text-file.ts";
import { trustedCertificateIn } from "../wire/x509.ts";
import type { Arguments } from "./arguments.ts";
import { isListening } from "./endpoint.ts";
import { TLS_DETAILS } from "./option-sets.ts";
import type { OptionName } from "./options.ts";
import { hostName } from "./values.ts";

function tlsStart(args: Arguments): TlsSettings["start"] {
  if (args.has("starttls")) return "starttls";
  // In Ncat, each of the --ssl-* options turns TLS on.
  const implied = TLS_DETAILS.some(
    (name) => args.spelling(name).startsWith("--ssl-") && args.has(name) && args.personality === "ncat",
  );
  return implied || args.has("tls") || args.has("ssl") || args.has("ssl-verify") ? "at-once" : "on-request";
}

export async function tlsOf(args: Arguments): Promise<TlsSettings> {
  const start = tlsStart(args);
  const lenient = args.has("ssl") || (args.personality === "ncat" && start === "at-once");
  const demanded = args.has("tls") || args.has("ssl-verify") || args.has("cacert");
  const ciphers = args.text("ssl-ciphers");
  if (ciphers !== undefined && !args.has("udp")) await checkCiphers(ciphers);
  // Ncat's listener ignores its trust file, and scripts written for it give their clients no certificates.
  const checksClients = args.has("cacert") && (args.personality !== "ncat" || args.spelling("cacert") === "--cacert");
  const version = args.text("tls-min") ?? "1.2";
  if (version === "1.3" && args.has("udp"))
    throw localFailure("--tls-min 1.3 cannot be used with -u: there is no DTLS 1.3");
  return {
    start,
    verify: !args.has("insecure") && (isListening(args) ? checksClients : demanded || !lenient),
    minVersion: `TLSv${version.replace(".0", "")}` as TlsSettings["minVersion"],
    showCertificates: args.has("show-certs"),
    keyLog: process.env.SSLKEYLOGFILE || undefined,
    servername: args.parsed("servername", hostName),
    alpn: args.parsed("alpn", alpnList),
    ciphers,
    ...((args.has("cacert") || args.has("cert")) && (await readPemFiles(args))),
  };
}

function alpnList(text: string): string[] {
  const names = text.split(",").map((name) => name.trim());
  if (names.some((name) => !/^[!-~]{1,255}$/.test(name)))
    throw new Error("expected names separated by commas, such as h2,http/1.1");
  return names;
}

async function checkCiphers(ciphers: string): Promise<void> {
  const { createSecureContext } = await import("node:tls");
  // The runtime would take these names, and then ignore them.
  if (/(?:^|:)TLS_(?:AES|CHACHA)/.test(ciphers)) throw localFailure("--ssl-ciphers cannot choose among TLS 1.3 suites");
  try {
    createSecureContext({ ciphers });
  } catch {
    throw localFailure(`invalid value '${ciphers}' for --ssl-ciphers: it selects no cipher that confab has`);
  }
}

async function readPemFiles(args: Arguments): Promise<Pick<TlsSettings, "ca" | "cert" | "key">> {
  const { createPrivateKey, X509Certificate } = await import("node:crypto");
  const read = (name: OptionName, label: string, usable: (block: string) => string): string | undefined => {
    const source = name === "key" && !args.has("key") ? "cert" : name;
    const path = args.text(source);
    if (path === undefined) return undefined;
    const refuse = (why: string): Error => localFailure(`cannot use ${args.spelling(source)} ${path}: ${why}`);
    const text = readUserLines(args.spelling(source), path, UTF8_LATIN1)
      .map((line) => line.trim())
      .filter(Boolean)
      .join("\n");
    const blocks = text.match(new RegExp(`-----BEGIN [A-Z ]*${label}-----[^]*?-----END [A-Z ]+-----`, "g"));
    if (!blocks) throw refuse(`it holds no ${label.toLowerCase()} in PEM form${source === name ? "" : "; give --key"}`);
    if (blocks.some((block) => /ENCRYPTED[ \n]/.test(block)))
      throw refuse("the key is encrypted; decrypt it with openssl pkey");
    let kept: string[];
    try {
      kept = blocks.map(usable).filter(Boolean);
    } catch {
      throw refuse(`a ${label.toLowerCase()} in it is damaged`);
    }
    if (kept.length === 0) throw refuse("its trust settings allow none of its certificates for this use");
    return `${kept.join("\n")}\n`;
  };
  const certificate = (block: string): string => {
    if (!block.startsWith("-----BEGIN TRUSTED")) return `${new X509Certificate(block)}`.trim();
    const der = Buffer.from(block.replace(/-----[A-Z ]+-----/g, ""), "base64");
    const trusted = trustedCertificateIn(der, isListening(args) ? "client" : "server");
    return trusted ? `${new X509Certificate(trusted)}`.trim() : "";
  };
  const ca = read("cacert", "CERTIFICATE", certificate);
  const cert = read("cert", "CERTIFICATE", (block) => new X509Certificate(block) && block);
  const key = read("key", "PRIVATE KEY", (block) => createPrivateKey(block) && block);
  if (cert && key && !new X509Certificate(cert).checkPrivateKey(createPrivateKey(key))) {
    throw localFailure(
      `the key in ${args.text("key") ?? args.text("cert")} does not belong to the certificate in ${args.text("cert")}`,
    );
  }
  return { ca, cert, key };
}

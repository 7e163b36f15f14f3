// The little of DER that the runtime leaves unread: a certificate's signature algorithm, and OpenSSL's trust settings.

interface Element {
  tag: number;
  contents: Buffer;
  whole: Buffer;
}

/** By their object identifiers, in hex. */
const WEAK_SIGNATURES: Record<string, string> = {
  "2a864886f70d010104": "MD5",
  "2a864886f70d010105": "SHA-1",
  "2b0e03021d": "SHA-1",
  "2a8648ce3d0401": "SHA-1",
  "2a8648ce380403": "SHA-1",
};
const RSA_PSS = "2a864886f70d01010a";
const PURPOSES = { server: "2b06010505070301", client: "2b06010505070302", any: "551d2500" };
const SEQUENCE = 0x30;
const FIRST_OPTIONAL = 0xa0;

/** It stops at the first element that is not whole. */
function elementsIn(bytes: Buffer | undefined): Element[] {
  const elements: Element[] = [];
  for (let at = 0; bytes && at + 2 <= bytes.length; ) {
    const first = bytes.readUInt8(at + 1);
    const start = at + 2 + (first < 0x80 ? 0 : first - 0x80);
    if (first === 0x80 || first > 0x84 || start > bytes.length) break;
    const end = start + (first < 0x80 ? first : bytes.readUIntBE(at + 2, first - 0x80));
    if (end > bytes.length) break;
    elements.push({ tag: bytes.readUInt8(at), contents: bytes.subarray(start, end), whole: bytes.subarray(at, end) });
    at = end;
  }
  return elements;
}

/** The name of the hash that the certificate is signed with, if that one can be forged. */
export function weakSignatureOf(der: Buffer): string | undefined {
  const [, algorithm] = elementsIn(elementsIn(der)[0]?.contents);
  const [identifier, parameters] = elementsIn(algorithm?.contents);
  const name = identifier?.contents.toHex() ?? "";
  // RSA-PSS names its hash first, unless that is SHA-1.
  if (name === RSA_PSS) return elementsIn(parameters?.contents)[0]?.tag === FIRST_OPTIONAL ? undefined : "SHA-1";
  return WEAK_SIGNATURES[name];
}

/** The certificate in a TRUSTED CERTIFICATE block, unless the settings behind it distrust it for this kind of peer. */
export function trustedCertificateIn(der: Buffer, peer: "server" | "client"): Buffer | undefined {
  const [certificate, settings] = elementsIn(der);
  const lists = elementsIn(settings?.contents);
  const covers = (tag: number): boolean | undefined => {
    const list = lists.find((each) => each.tag === tag);
    return (
      list &&
      elementsIn(list.contents).some(({ contents }) => [PURPOSES[peer], PURPOSES.any].includes(contents.toHex()))
    );
  };
  if (!certificate) throw new Error("not a certificate");
  return covers(FIRST_OPTIONAL) || covers(SEQUENCE) === false ? undefined : certificate.whole;
}

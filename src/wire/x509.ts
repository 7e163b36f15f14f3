// Reads two things from a certificate that the runtime does not tell: the algorithm of its signature, and the trust
// settings that OpenSSL can append to it. A certificate is in DER, where each element is a tag, a length and then its
// contents, which may be further elements.

interface DerElement {
  tag: number;
  contents: Buffer;
  /** The tag, the length and the contents. */
  whole: Buffer;
}

const SEQUENCE_TAG = 0x30;
/** The tag of the optional field that ASN.1 writes as [0]. */
const FIELD_0_TAG = 0xa0;
/** A first byte of length below this is the length itself. Above it, the excess counts the bytes of length to come. */
const LONG_LENGTH = 0x80;
/** Four bytes of length reach 4 GiB, which is more than any certificate. */
const MAX_LENGTH_BYTES = 4;

/** The hashes that can be forged, by the object identifier of each signature algorithm that uses one, in hex. */
const WEAK_SIGNATURES: Record<string, string> = {
  "2a864886f70d010104": "MD5", // md5WithRSAEncryption
  "2a864886f70d010105": "SHA-1", // sha1WithRSAEncryption
  "2b0e03021d": "SHA-1", // sha1WithRSASignature, an older identifier for the same
  "2a8648ce3d0401": "SHA-1", // ecdsa-with-SHA1
  "2a8648ce380403": "SHA-1", // dsa-with-sha1
};
const RSA_PSS = "2a864886f70d01010a";
/** The object identifiers of serverAuth, clientAuth and anyExtendedKeyUsage (RFC 5280, section 4.2.1.12), in hex. */
const PURPOSES = { server: "2b06010505070301", client: "2b06010505070302", any: "551d2500" };

/** The elements that follow one another in these bytes, up to the first that is malformed or cut short. */
function elementsIn(bytes: Buffer | undefined): DerElement[] {
  const elements: DerElement[] = [];
  let rest = bytes;
  while (rest) {
    const element = firstElement(rest);
    if (!element) break;
    elements.push(element);
    rest = rest.subarray(element.whole.length);
  }
  return elements;
}

function firstElement(bytes: Buffer): DerElement | undefined {
  if (bytes.length < 2) return undefined;
  let length = bytes.readUInt8(1);
  let start = 2;

  if (length >= LONG_LENGTH) {
    // A count of 0 would mean a length that is left open, which DER does not allow.
    const lengthBytes = length - LONG_LENGTH;
    start += lengthBytes;
    if (lengthBytes === 0 || lengthBytes > MAX_LENGTH_BYTES || start > bytes.length) return undefined;
    length = bytes.readUIntBE(2, lengthBytes);
  }

  const end = start + length;
  if (end > bytes.length) return undefined;
  return { tag: bytes.readUInt8(0), contents: bytes.subarray(start, end), whole: bytes.subarray(0, end) };
}

/** The name of the hash that the certificate is signed with, if that hash can be forged. */
export function weakSignatureOf(der: Buffer): string | undefined {
  // A certificate holds the signed data, the algorithm and the signature (RFC 5280, section 4.1).
  const [certificate] = elementsIn(der);
  const [, algorithm] = elementsIn(certificate?.contents);
  const [identifier, parameters] = elementsIn(algorithm?.contents);
  const identifierInHex = identifier?.contents.toHex() ?? "";
  if (identifierInHex !== RSA_PSS) return WEAK_SIGNATURES[identifierInHex];

  // RSA-PSS names its hash in field [0] of its parameters. DER leaves that field out for the default, which is SHA-1.
  const [firstParameter] = elementsIn(parameters?.contents);
  return firstParameter?.tag === FIELD_0_TAG ? undefined : "SHA-1";
}

/**
 * OpenSSL's TRUSTED CERTIFICATE block holds a certificate, and then two optional lists: the purposes that it is trusted
 * for, and those that it is rejected for. Returns the bare certificate if it may vouch for this kind of peer.
 */
export function trustedCertificateIn(der: Buffer, peer: "server" | "client"): Buffer | undefined {
  const [certificate, settings] = elementsIn(der);
  if (!certificate) throw new Error("not a certificate");

  const lists = elementsIn(settings?.contents);
  const trustedFor = lists.find(({ tag }) => tag === SEQUENCE_TAG);
  const rejectedFor = lists.find(({ tag }) => tag === FIELD_0_TAG);
  const coversPeer = (list: DerElement): boolean =>
    elementsIn(list.contents).some(({ contents }) => [PURPOSES[peer], PURPOSES.any].includes(contents.toHex()));

  if (rejectedFor && coversPeer(rejectedFor)) return undefined;
  if (trustedFor && !coversPeer(trustedFor)) return undefined;
  return certificate.whole;
}

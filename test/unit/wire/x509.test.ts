import { expect, test } from "bun:test";
import { X509Certificate } from "node:crypto";
import fc from "fast-check";
import { trustedCertificateIn, weakSignatureOf } from "../../../src/wire/x509.ts";
import { authority } from "../../support/certificates.ts";

test("whatever follows a certificate, it is given back whole or not at all", () => {
  const { raw } = new X509Certificate(authority.cert);
  const byte = fc.oneof(fc.constantFrom(0x30, 0xa0, 6, 0, 2, 0x80, 0x81, 0x84, 0xff), fc.nat(255));
  fc.assert(
    fc.property(fc.array(byte), (rest) => {
      const der = Buffer.concat([raw, Buffer.from(rest)]);
      expect([trustedCertificateIn(der, "server") ?? raw, weakSignatureOf(der)]).toEqual([raw, undefined]);
      expect(weakSignatureOf(Buffer.from(rest))).toBeUndefined();
    }),
  );
});

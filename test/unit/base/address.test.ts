import { expect, test } from "bun:test";
import fc from "fast-check";
import { formatAddress, splitHostPort } from "../../../src/base/address.ts";
import { AF_INET, AF_UNIX, AF_VSOCK, decodeAddress, encodeAddress } from "../../../src/system/libc/sockaddr.ts";

const port = fc.integer({ min: 1, max: 65535 });

test("an address survives being written as text or as a sockaddr", () => {
  fc.assert(
    fc.property(fc.oneof(fc.ipV4(), fc.ipV6(), fc.domain()), fc.ipV4(), port, (host, ip, port) => {
      expect(splitHostPort(formatAddress({ host, port }))).toEqual({ host, port: `${port}` });
      for (const [family, address] of [
        [AF_INET, { host: ip, port }],
        [AF_VSOCK, { host: "3", port }],
        [AF_UNIX, { host: `/${ip}é` }],
      ])
        expect(decodeAddress(encodeAddress(family, address))).toEqual(address);
    }),
  );
});

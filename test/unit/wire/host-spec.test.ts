import { expect, test } from "bun:test";
import fc from "fast-check";
import { Failure } from "../../../src/base/failure.ts";
import { parseHostSpec, splitHostList } from "../../../src/wire/host-spec.ts";

test.each([
  ["10.0.0.0/8", "10.9.9.9 ::ffff:10.0.0.1", "11.0.0.0 ::1"],
  ["192.168.0-1.*", "192.168.1.255", "192.168.2.0"],
  ["10.-5.7,9.250-", "10.0.9.255 10.5.7.250", "10.6.7.250 10.0.8.250 10.0.7.249"],
  ["2001:db8::/32", "2001:db8:1::1", "2001:db9::1 32.1.13.184"],
  ["fe80::1", "fe80::1%eth0", "fe80::2"],
  ["::ffff:1.2.3.4", "1.2.3.4", "1.2.3.5"],
])("%s takes %s, and not %s", (spec, inside, outside) => {
  expect(`${inside} ${outside}`.split(" ").filter(parseHostSpec(spec).matches)).toEqual(inside.split(" "));
});

test("a network matches as its bits say", () => {
  const dotted = (number) => [24, 16, 8, 0].map((shift) => (number >>> shift) & 255).join(".");
  fc.assert(
    fc.property(fc.integer(), fc.nat(31), fc.nat(32), (network, flipped, bits) => {
      const { matches } = parseHostSpec(`${dotted(network)}/${bits}`);
      expect(matches(dotted(network ^ (1 << (31 - flipped))))).toBe(flipped >= bits);
    }),
  );
});

test("any list is read, or refused by its entry", () => {
  const pieces = fc.constantFrom(..."1.,-*/:%a", "::", "255", "300", "1.2.3.4", "/33", "/64");
  fc.assert(
    fc.property(fc.array(pieces, { maxLength: 14 }), (list) => {
      for (const spec of splitHostList(list.join(""))) {
        try {
          const parsed = parseHostSpec(spec);
          expect((parsed.matches ?? parsed.around("::1"))("1.2.3.4")).toBeBoolean();
        } catch (error) {
          expect([error instanceof Failure, error.message]).toEqual([true, expect.stringContaining(spec)]);
        }
      }
    }),
  );
});

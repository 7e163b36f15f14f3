import { expect, test } from "bun:test";
import fc from "fast-check";
import { parseMoment } from "../../../src/base/dates.ts";

// The clocks went forward that morning.
const now = Temporal.ZonedDateTime.from("2026-03-29T12:00:00[Europe/Berlin]");

test.each([
  ["2026-03-01", "2026-02-28T23:00:00Z"],
  ["2026-03-01 23:00", "2026-03-01T22:00:00Z"],
  ["2026-03-01T23:00:01.5-05:00", "2026-03-02T04:00:01.5Z"],
  ["2026-03-01t23:00:00z", "2026-03-01T23:00:00Z"],
  ["9:30", "2026-03-29T07:30:00Z"],
  ["today", "2026-03-28T23:00:00Z"],
  ["Yesterday 14:00", "2026-03-28T13:00:00Z"],
  ["2h", "2026-03-29T08:00:00Z"],
  ["1d 30m ago", "2026-03-28T09:30:00Z"],
])("%s is %s", (text, expected) => expect(parseMoment(text, now)).toBe(1000 * Date.parse(expected)));

test.each(["", "14", "2026-02-30", "25:00", "03/01/2026", "tuesday", "2026-03-01 23:00 CET"])("%j is refused", (text) =>
  expect(() => parseMoment(text, now)).toThrow(/^expected a time|^there is no such/),
);

test("any instant comes back from its RFC 3339 form", () => {
  const zone = fc.constantFrom("UTC", "+09:00", "-03:30");
  fc.assert(
    fc.property(fc.integer({ min: 0, max: 4e15 }), zone, (at, timeZone) => {
      expect(parseMoment(new Temporal.Instant(1000n * BigInt(at)).toString({ timeZone }), now)).toBe(at);
    }),
  );
});

import { expect, test } from "bun:test";
import fc from "fast-check";
import { parsePsListing } from "../../../src/system/process-list.ts";

test("the rows of ps are read at any padding, without zombies and stray lines", () => {
  const id = fc.integer({ min: 0, max: 4_000_000 });
  const row = fc.record({
    pid: id,
    parent: id,
    group: id,
    state: fc.constantFrom("Ss", "R+", "Z+"),
    marked: fc.boolean(),
  });
  fc.assert(
    fc.property(fc.array(row), fc.nat(8), (rows, width) => {
      const lines = rows.map(({ pid, parent, group, state, marked }) => {
        const ids = [pid, parent, group].map((number) => String(number).padStart(width));
        return `${ids.join(" ")} ${state} sleep 1 ${marked ? "A=marker" : ""} B=two\nlines\n`;
      });
      const read = parsePsListing(lines.join(""));
      const live = rows.filter(({ state }) => state !== "Z+");
      expect(read.map((each) => [each.pid, each.parent, each.group, each.hasInEnvironment("marker")])).toEqual(
        live.map((each) => [each.pid, each.parent, each.group, each.marked]),
      );
    }),
  );
});

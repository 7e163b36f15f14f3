import { expect, test } from "bun:test";
import fc from "fast-check";
import { UTF8_LATIN1 } from "../../../src/text/encoding.ts";
import { splitterFor } from "../../../src/text/lines.ts";
import { linesOf, splitAtCuts } from "../../../src/text/run.ts";

const bytes = fc.array(fc.constantFrom(0x61, 0x61, 0x0a, 0x0d, 0xc3, 0xa9), { maxLength: 60, size: "max" });

/** Each line with all that its run knows about it. */
const describe = (run) =>
  linesOf(run).map((line, index) => [line, run.cuts?.has(index) ?? false, run.originals?.get(index)]);

test("a run that is divided at its cuts has the same lines, and no stretch is mixed", () => {
  fc.assert(
    fc.property(bytes, fc.constantFrom("lf", "cr", "any"), fc.integer({ min: 1, max: 8 }), (chunk, eol, limit) => {
      const run = splitterFor(eol, limit, UTF8_LATIN1).push(Buffer.from(chunk));
      const stretches = splitAtCuts(run);
      expect(stretches.flatMap((stretch) => describe(stretch.run))).toEqual(describe(run));
      for (const { run, isCut } of stretches) expect(run.cuts?.size ?? 0).toBe(isCut ? run.count : 0);
    }),
    { numRuns: 1000 },
  );
});

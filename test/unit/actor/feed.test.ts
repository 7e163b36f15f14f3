import { expect, test } from "bun:test";
import fc from "fast-check";
import { CREDIT_PAGES, Feed, FeedReader, LagCounter } from "../../../src/actor/feed.ts";
import { until } from "../../support/basics.ts";

const step = fc.oneof(
  { weight: 8, arbitrary: fc.constantFrom(1, 300_000, 700_000, 1_000_000, 1_048_552, 1_048_553, 9_000_000) },
  { weight: 1, arbitrary: fc.constantFrom("take", "turn") },
);

test("events of any size arrive whole and in order, through memory and the temporary file, within the credit", async () => {
  await fc.assert(
    fc.asyncProperty(fc.array(step, { maxLength: 80, size: "max" }), async (steps) => {
      const [sent, taken] = [[], []];
      let held = 0;
      const inbox = new FeedReader(() => {
        held--;
        queueMicrotask(() => feed.credited());
      });
      const post = (message) => {
        if (message.type === "page") expect(++held).toBeLessThanOrEqual(CREDIT_PAGES);
        inbox.receive(message);
      };
      const feed = new Feed(post, new LagCounter(), Infinity, () => {});
      const take = () => {
        for (let event = inbox.peek(); event; event = inbox.peek()) {
          taken.push([event.at, Bun.hash(event.bytes)]);
          inbox.advance();
        }
        return inbox.exhausted;
      };
      for (const [at, each] of steps.entries()) {
        if (each === "take") take();
        else if (each === "turn") await new Promise(setImmediate);
        else {
          const bytes = Buffer.alloc(each, at);
          sent.push([at, Bun.hash(bytes)]);
          feed.push({ kind: "bytes", parts: [bytes], count: 1, at, conn: 0 });
        }
      }
      feed.end();
      await until(take);
      expect([taken, feed.pressure]).toEqual([sent, undefined]);
    }),
    { numRuns: 25 },
  );
});

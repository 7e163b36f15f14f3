import { expect, test } from "bun:test";
import fc from "fast-check";
import { Renderer } from "../../../src/output/render.ts";
import * as kernel from "../../../src/text/kernel/kernel.ts";
import { layOutPlainly } from "../../../src/text/layout.ts";
import { jsonLayout } from "../../../src/transcript/format.ts";
import { digest } from "../../support/basics.ts";
import { formatted, peerLines } from "../../support/runs.ts";

const LAYOUTS = [
  jsonLayout({ kind: "send", at: 1, conn: 7, redacted: true }),
  new Renderer(false).layout("", ""),
  Object.assign(new Renderer(true), { styled: true, coloured: true }).layout("[1] ", ">"),
];

function expectSame(lines, budget) {
  for (const layout of LAYOUTS) {
    const [fast, plain] = [kernel.layOut, layOutPlainly].map((layOut) =>
      formatted(lines, (run, at, sink) => layOut(layout, run, at, sink, budget)),
    );
    expect([fast.slice(-500), digest(fast)]).toEqual([plain.slice(-500), digest(plain)]);
  }
}

test("the kernel writes what the plain version does", () => {
  fc.assert(fc.property(peerLines, fc.nat(400), expectSame), { numRuns: 1000 });
});

test("it does so wherever its input ends, and however much a line grows", () => {
  fc.assert(
    fc.property(peerLines, fc.nat(40), (lines, short) =>
      expectSame(["x".repeat(65536 - short) + lines[0], ...lines], Infinity),
    ),
  );
  for (const text of ["\n", "a\n", "\0", '"', "\ue000a", "日"])
    for (const budget of [0, Infinity])
      expectSame(budget ? text.repeat(2e5).split(/(?<=\n)/) : [text.repeat(2e5)], budget);
});

test("it does so for every character", () => {
  const all = Array.from({ length: 0x110000 }, (_, code) => String.fromCodePoint(code).toWellFormed());
  expectSame([all.join(""), all.slice(0, 0x10000).join("a")], Infinity);
});

test("it counts any byte", () => {
  fc.assert(
    fc.property(fc.uint8Array({ max: 3, size: "large" }), fc.nat(3), fc.nat(200), (bytes, byte, times) => {
      const once = bytes.filter((each) => each === byte).length;
      expect(kernel.count(Buffer.concat(Array(times).fill(bytes)), byte)).toBe(once * times);
    }),
  );
});

import { expect, test } from "bun:test";
import fc from "fast-check";
import { Renderer } from "../../../src/output/render.ts";
import { layOut } from "../../../src/text/layout.ts";
import { chomp } from "../../../src/text/run.ts";
import { formatted, peerLines } from "../../support/runs.ts";

test("a run is shown as its lines would be, and no control character gets through", () => {
  fc.assert(
    fc.property(peerLines, fc.boolean(), fc.constantFrom("<", ">"), fc.nat(200), (lines, styled, mark, budget) => {
      const renderer = Object.assign(new Renderer(false), { styled, coloured: styled });
      const text = formatted(lines, (run, at, sink) => layOut(renderer.layout("[1] ", mark), run, at, sink, budget));
      expect(text).toBe(lines.map((line) => renderer.line("[1] ", mark, chomp(line))).join(""));
      expect(styled ? text.replace(/\x1b\[(?:0|7|36)m/g, "") : text).not.toMatch(/[\0-\x08\x0b-\x1f\x7f-\x9f]/);
    }),
  );
});

test("bidirectional overrides are shown, and ordinary right-to-left text and joined emoji are left alone", () => {
  const plain = "שלום \u200fمرحبا 👩\u200d👩\u200d👧";
  const text = formatted([`a\u202eb\u2066${plain}`], (run, at, sink) =>
    layOut(new Renderer(false).layout("", "<"), run, at, sink, 99),
  );
  expect(text).toBe(`< a<U+202E>b<U+2066>${plain}\n`);
});

import { expect, test } from "bun:test";
import { Terminal } from "@xterm/headless";
import fc from "fast-check";
import { overwritten } from "../../../src/text/overwrite.ts";

test("a line is left as a terminal emulator leaves it", async () => {
  const unit = fc.constantFrom("a", "b", "é", " ", "\b", "\r", "\x1b[K", "\x1b[1K", "\x1b[2K", "\x1b[D", "\x1b[3D");
  const terminal = new Terminal({ cols: 80, rows: 2, allowProposedApi: true });
  await fc.assert(
    fc.asyncProperty(fc.string({ unit, maxLength: 20, size: "max" }), async (text) => {
      await new Promise((done) => terminal.write(`\r\x1b[2K${text}`, done));
      expect(overwritten(text).trimEnd()).toBe(terminal.buffer.active.getLine(0).translateToString().trimEnd());
    }),
  );
});

import { expect, test } from "bun:test";
import { appendFileSync, cpSync, symlinkSync } from "node:fs";
import { join } from "node:path";
import { ROOT } from "../../scripts/compile.ts";
import { tempDir, tempPath } from "../support/basics.ts";
import { Program } from "../support/program.ts";
import { serve } from "../support/servers.ts";

const LATER = 'self.addEventListener("message", () => setTimeout(() => { throw new Error("planted"); }, 50));';

test.each([
  ["network", "as it loads", 'throw new Error("planted");'],
  ["network", "in mid-run", LATER],
  ["transcript", "as it loads", 'throw new Error("planted");'],
  ["transcript", "in mid-run", LATER],
])("a %s worker that dies %s ends the program with a message", async (name, _, fault) => {
  const copy = tempDir();
  for (const part of ["bin", "src", "package.json"]) cpSync(join(ROOT, part), join(copy, part), { recursive: true });
  symlinkSync(join(ROOT, "node_modules"), join(copy, "node_modules"));
  appendFileSync(join(copy, "src", name, "worker.ts"), fault);
  const { code, stderr } = await new Program([
    join(copy, "bin/confab.ts"),
    "-T",
    tempPath(),
    ...(await serve()).target,
  ]).done();
  expect([code, stderr.split("\n").at(-2)]).toEqual([2, `confab: internal error: the ${name} worker stopped: planted`]);
});

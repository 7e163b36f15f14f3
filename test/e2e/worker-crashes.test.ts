import { expect, test } from "bun:test";
import { appendFileSync, cpSync, symlinkSync } from "node:fs";
import { join } from "node:path";
import { ROOT } from "../../scripts/compile.ts";
import { tempDir, tempPath } from "../support/basics.ts";
import { Program } from "../support/program.ts";
import { serve } from "../support/servers.ts";

const LATER = 'self.addEventListener("message", () => setTimeout(() => { throw new Error("planted"); }, 50));';

function copyOfSource() {
  const copy = tempDir();
  for (const part of ["bin", "src", "package.json"]) cpSync(join(ROOT, part), join(copy, part), { recursive: true });
  symlinkSync(join(ROOT, "node_modules"), join(copy, "node_modules"));
  return copy;
}

test("a Bun that is older than package.json allows is refused, with the version that is needed", async () => {
  const copy = copyOfSource();
  const manifest = Bun.file(join(copy, "package.json"));
  await manifest.write(JSON.stringify({ ...(await manifest.json()), engines: { bun: ">=99.1.0" } }));
  expect(await new Program([join(copy, "bin/confab"), "--demo"]).done()).toEqual({
    code: 2,
    stdout: "",
    stderr: `confab: this needs Bun 99.1.0 or newer, and is being run by Bun ${Bun.version}\n`,
  });
});

test.each([
  ["network", "as it loads", 'throw new Error("planted");'],
  ["network", "in mid-run", LATER],
  ["transcript", "as it loads", 'throw new Error("planted");'],
  ["transcript", "in mid-run", LATER],
])("a %s worker that dies %s ends the program with a message", async (name, _, fault) => {
  const copy = copyOfSource();
  appendFileSync(join(copy, "src", name, "worker.ts"), fault);
  const { code, stderr } = await new Program([
    join(copy, "bin/confab"),
    "-T",
    tempPath(),
    ...(await serve()).target,
  ]).done();
  expect([code, stderr.split("\n").at(-2)]).toEqual([2, `confab: internal error: the ${name} worker stopped: planted`]);
});

import { expect, test } from "bun:test";
import { existsSync } from "node:fs";
import { dirname, join } from "node:path";
import { ROOT } from "../../scripts/compile.ts";
import { BINARY_PATH, compiledKernel } from "../../scripts/kernel.ts";
import { licences } from "../../scripts/licences.ts";
import { GENERATED } from "../../scripts/manual.ts";
import { optionsFor } from "../../src/cli/options.ts";
import { COMMANDS } from "../../src/terminal/prompt/commands.ts";
import { readText, tempFile } from "../support/basics.ts";
import { needs } from "../support/needs.ts";
import { binary, ENV, Program } from "../support/program.ts";
import { Pty } from "../support/pty.ts";

const page = (path) => readText(join(ROOT, path));

test.each(Object.keys(GENERATED))("%s is up to date (npm run docs)", (path) => {
  expect(page(path)).toBe(GENERATED[path]);
});

needs("mandoc")("the manual page passes mandoc's lint", async () => {
  expect(await new Program(["mandoc", "-T", "lint", join(ROOT, "docs/confab.1")]).done()).toEqual({
    code: 0,
    stdout: "",
    stderr: "",
  });
});

needs("mandoc")("the manual page shows all the code in the language's reference", async () => {
  const { stdout } = await new Program([
    "mandoc",
    "-T",
    "utf8",
    "-O",
    "width=1000",
    join(ROOT, "docs/confab.1"),
  ]).done();
  // mandoc makes a letter bold by striking it twice, with a backspace between.
  const shown = stdout.replace(/.[\b]/gu, "").replace(/\s+/g, " ");

  const [reference] = /^## The language\n.*/ms.exec(page("docs/scripts.md"));
  const pieces = [];
  const keep = (code) => void pieces.push(code.trim().replace(/\s+/g, " "));
  Bun.markdown.render(reference, { code: keep, codespan: keep });
  expect([pieces.length > 20, pieces.filter((piece) => !shown.includes(piece))]).toEqual([true, []]);
});

test("the options page names every option of Ncat, and the keys page every command", () => {
  const ncat = optionsFor("ncat").filter(({ from }) => from === "ncat");
  const named = ({ name, alias, short }) =>
    new RegExp(`(?:--${alias ?? name}|-${short})[\` ,]`).test(page("docs/options.md"));
  expect(ncat.filter((option) => !named(option))).toEqual([]);
  expect(COMMANDS.filter(({ name }) => !page("docs/keys.md").includes(` \`${name}`))).toEqual([]);
});

test("every link between the pages leads to a file, and to a heading in it", () => {
  const pages = ["README.md", ...new Bun.Glob("docs/*.md").scanSync(ROOT)];
  const links = pages.flatMap((path) =>
    [...page(path).matchAll(/\]\(([^):#]*)(?:#([^)]+))?\)/g)].map(([, link, anchor]) => [
      link ? join(dirname(path), link) : path,
      anchor,
    ]),
  );
  const anchorsOf = (path) =>
    page(path)
      .match(/(?<=^#+ ).*/gm)
      .map((each) =>
        each
          .toLowerCase()
          .replace(/[^\w -]/g, "")
          .replaceAll(" ", "-"),
      );
  const broken = links.filter(
    ([path, anchor]) => !existsSync(join(ROOT, path)) || (anchor && !anchorsOf(path).includes(anchor)),
  );
  expect([links.length > 10, broken]).toEqual([true, []]);
});

test("--example prints each file that comes with confab", async () => {
  for (const path of new Bun.Glob("examples/*").scanSync(ROOT))
    expect((await binary.run(["--example", /([\w-]+)\.confab/.exec(path)[1]])).stdout).toBe(page(path));
  expect(JSON.parse((await binary.run(["--example", "lnav"])).stdout)).toEqual(
    JSON.parse(page("share/lnav/confab.json")),
  );
});

test("the kernel's binary is what its source compiles to (npm run kernel)", () => {
  expect(readText(BINARY_PATH)).toBe(compiledKernel());
});

test("the bundled licences cover the runtime and the dependencies, theirs too", () => {
  expect(licences().match(/(?<==\n)\S+/g)).toEqual(
    expect.arrayContaining(["confab", "Bun", "Lua", "citty", "safer-buffer"]),
  );
});

for (const [shell, flags, setUp] of [
  ["bash", ["--norc"], ""],
  ["zsh", ["-f"], "autoload compinit; compinit -uD; "],
  ["fish", ["--no-config"], ""],
]) {
  needs(shell)(`${shell} completes options, their choices and files`, async () => {
    const [script, file] = [tempFile((await binary.run(["--completions", shell])).stdout), tempFile("", "login.txt")];
    const pty = new Pty([shell, ...flags, "-i"], {
      env: { ...ENV, PATH: `${dirname(binary.confabCommand[0])}:${ENV.PATH}` },
      cols: 160,
    });
    pty.type(`${setUp}source ${script}; echo rea''dy\r`);
    await pty.shows("ready");
    pty.type(`confab --proto\tsm\t-S ${file.slice(0, -4)}\t`);
    expect(await pty.shows(`confab --protocol smtp -S ${file}`)).toBe(true);
    // --se is --set alone only among the options of mock.
    pty.type(`\x15confab mock --se\ta=b ${file.slice(0, -4)}\t`);
    expect(await pty.shows(`confab mock --set a=b ${file}`)).toBe(true);
  });
}

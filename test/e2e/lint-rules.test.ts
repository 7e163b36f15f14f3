// `npm run lint` holds the rules for imports that docs/architecture.md states. An override in biome.json replaces a
// rule's options, and does not add to them, so a new override can switch a rule off without a word. These tests plant
// imports in a copy of the source, and see which of them the real command refuses.
import { expect, test } from "bun:test";
import { appendFileSync, cpSync, mkdirSync, readdirSync, readFileSync, realpathSync, symlinkSync } from "node:fs";
import { dirname, join, relative } from "node:path";
import { ROOT } from "../../scripts/compile.ts";
import { tempDir } from "../support/basics.ts";

/** The parts of src/, from the top down. A part may import only from the rows below its own. */
const SOURCE_ROWS = [
  ["main.ts"],
  ["dispatch.ts"],
  ["supervisor.ts"],
  ["cli"],
  ["terminal", "network", "transcript"],
  ["viewer", "lua", "demo"],
  ["output"],
  ["actor"],
  ["wire"],
  ["text"],
  ["system"],
  ["base"],
];
/** The same for the parts of src/network/. */
const NETWORK_ORDER = ["worker.ts", "roles", "services", "input", "connection", "links", "context.ts", "events"];
/** What an actor may not import, though it lies below. */
const ALSO_REFUSED = { terminal: ["viewer"], network: ["viewer", "output"], transcript: ["viewer", "output"] };
const SEAL = "src/wire/secrets/seal.ts";

/** The forms of import that Biome's own rules see. */
const CHECKED_FORMS = {
  value: (path) => `import { value } from "${path}";`,
  type: (path) => `import type { Type } from "${path}";`,
  "re-export": (path) => `export * from "${path}";`,
  dynamic: (path) => `await import("${path}");`,
};
/** The forms that scripts/unchecked-imports.grit refuses in their place. */
const UNCHECKED_FORMS = {
  require: (path) => `require("${path}");`,
  "inline type": (path) => `export type Inline = import("${path}").Type;`,
  typeof: (path) => `export type Module = typeof import("${path}");`,
};
const IMPORT_FORMS = { ...CHECKED_FORMS, ...UNCHECKED_FORMS };

/** A copy of the source, with all that `npm run lint` needs. */
class SourceCopy {
  root = realpathSync(tempDir());
  /** A description of each planted import, by its file and line. */
  planted = new Map();

  constructor() {
    for (const part of ["bin", "src", "scripts", "package.json", "biome.json", ".gitignore"]) {
      cpSync(join(ROOT, part), join(this.root, part), { recursive: true });
    }
    symlinkSync(join(ROOT, "node_modules"), join(this.root, "node_modules"));
  }

  /** Appends an import of `target` to `file`, which it makes if need be. Returns a description of that import. */
  plant(file, target, form = "value") {
    const path = join(this.root, file);
    const specifier = relative(dirname(file), target).replace(/^(?!\.)/, "./");
    mkdirSync(dirname(path), { recursive: true });
    appendFileSync(path, `${IMPORT_FORMS[form](specifier)}\n`);

    const line = readFileSync(path, "utf8").split("\n").length - 1;
    const description = `${file} imports ${target} (${form})`;
    this.planted.set(`${path}:${line}`, description);
    return description;
  }

  lint(...flags) {
    const { exitCode, stdout, stderr } = Bun.spawnSync(["npm", "run", "lint", "--", ...flags], { cwd: this.root });
    return { code: exitCode, output: `${stdout}${stderr}` };
  }

  /** The descriptions of the planted imports that this rule reports as errors, sorted. */
  refusedBy(rule) {
    const { code, output } = this.lint("--reporter=github", "--max-diagnostics=none");
    expect(code).toBe(1);
    const errors = [...output.matchAll(new RegExp(`^::error title=${rule},file=(.*?),line=(\\d+)`, "gm"))];
    const descriptions = errors.flatMap(([, file, line]) => this.planted.get(`${file}:${line}`) ?? []);
    return [...new Set(descriptions)].sort();
  }
}

/** A part is a file or a folder. This is the file that stands for it. */
const fileOf = (part) => (part.endsWith(".ts") ? `src/${part}` : `src/${part}/planted.ts`);

function mayImport(from, to) {
  const [fromPart, fromInner] = from.split("/");
  const [toPart, toInner] = to.split("/");
  if (fromPart === toPart) return NETWORK_ORDER.indexOf(fromInner) < NETWORK_ORDER.indexOf(toInner);

  const rowOf = (part) => SOURCE_ROWS.findIndex((row) => row.includes(part));
  return rowOf(fromPart) < rowOf(toPart) && !ALSO_REFUSED[fromPart]?.includes(toPart);
}

test("every part of src/ and of src/network/ has its place in the order", () => {
  const partsOf = (folder) => readdirSync(join(ROOT, folder)).filter((name) => !/^\.|\.d\.ts$/.test(name));
  expect(partsOf("src").sort()).toEqual(SOURCE_ROWS.flat().sort());
  expect(partsOf("src/network").sort()).toEqual(NETWORK_ORDER.toSorted());
});

test("the source as it is passes", () => {
  expect(new SourceCopy().lint()).toMatchObject({ code: 0 });
});

test("an import is refused if it goes up the order, to another actor or to seal.ts, and not otherwise", () => {
  const copy = new SourceCopy();
  const parts = SOURCE_ROWS.flat().flatMap((part) =>
    part === "network" ? NETWORK_ORDER.map((inner) => `network/${inner}`) : part,
  );
  const forbidden = [];

  for (const from of parts) {
    for (const to of parts.filter((part) => part !== from)) {
      const planted = copy.plant(fileOf(from), fileOf(to));
      if (!mayImport(from, to)) forbidden.push(planted);
    }
    forbidden.push(copy.plant(fileOf(from), SEAL));
  }
  for (const form of Object.keys(CHECKED_FORMS)) {
    forbidden.push(copy.plant("src/text/regex/planted.ts", fileOf("wire"), form));
    forbidden.push(copy.plant("src/wire/protocols/planted.ts", SEAL, form));
  }
  for (const folder of ["bin", "scripts", "test"]) forbidden.push(copy.plant(`${folder}/planted.ts`, SEAL));
  copy.plant("src/wire/secrets/planted.ts", SEAL);

  expect(copy.refusedBy("lint/style/noRestrictedImports")).toEqual(forbidden.sort());
});

test("a circle of imports is refused, whichever form of import closes it", () => {
  const copy = new SourceCopy();
  const forbidden = [...Object.keys(CHECKED_FORMS), "require"].flatMap((form, index) => {
    const first = `src/base/first-${index}.ts`;
    const second = `src/base/second-${index}.ts`;
    // The circle of types has no import of a value in it.
    return [copy.plant(first, second, form === "type" ? "type" : "value"), copy.plant(second, first, form)];
  });

  expect(copy.refusedBy("lint/suspicious/noImportCycles")).toEqual(forbidden.sort());
});

test("a form of import that the rules cannot see is refused, but for a require within one folder", () => {
  const copy = new SourceCopy();
  const forbidden = Object.keys(UNCHECKED_FORMS).flatMap((form, index) => [
    copy.plant(`src/text/planted-${index}.ts`, fileOf("wire"), form),
    copy.plant(`src/wire/planted-${index}.ts`, SEAL, form),
  ]);
  copy.plant("src/base/lazy.ts", "src/base/units.ts", "require");
  copy.plant("src/base/lazy.ts", "src/base/units.ts", "typeof");

  expect(copy.refusedBy("plugin")).toEqual(forbidden.sort());
});

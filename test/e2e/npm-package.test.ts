import { expect } from "bun:test";
import { cpSync, readdirSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { ROOT } from "../../scripts/compile.ts";
import { dataOf, events, tempDir, tempFile } from "../support/basics.ts";
import { needs } from "../support/needs.ts";
import { Program } from "../support/program.ts";
import { registry } from "../support/registry.ts";
import { serve } from "../support/servers.ts";

const QUIET = { npm_config_audit: "false", npm_config_fund: "false", npm_config_update_notifier: "false" };

async function succeed(command, options) {
  const { code, stdout, stderr } = await new Program(command, { input: "", ...options }).done();
  expect(code === 0 || `${command}: ${stderr}`).toBe(true);
  return stdout;
}

const SOURCES = {
  async tarball(env) {
    const folder = tempDir();
    const [{ filename, files }] = JSON.parse(await succeed(["npm", "pack", "--json", ROOT], { cwd: folder, env }));
    const others = files.map(({ path }) => path).filter((path) => !/^(?:bin\/|src\/[\w/-]+\.ts$)/.test(path));
    expect([...new Set(others.map((path) => path.split("/")[0]))].sort()).toEqual(
      "LICENSE README.md docs examples package.json share".split(" "),
    );
    return join(folder, filename);
  },
  async "git URL"() {
    const cwd = tempDir();
    for (const part of ["bin", "src", "package.json"]) cpSync(join(ROOT, part), join(cwd, part), { recursive: true });
    await succeed(
      ["sh", "-c", "git init -q && git add . && git -c user.name=test -c user.email=test@localhost commit -qm test"],
      { cwd },
    );
    return `git+file://${cwd}`;
  },
};

for (const [source, make] of Object.entries(SOURCES)) {
  for (const manager of ["npm", "bun"]) {
    needs("npm", "git")(`installed by ${manager} from a ${source}, both commands run, with their workers`, async () => {
      const cwd = tempDir();
      const env = { HOME: tempDir(), npm_config_registry: registry(), ...QUIET };
      writeFileSync(join(cwd, "package.json"), "{}");
      await succeed([manager, "add", await make(env)], { cwd, env });
      expect(
        readdirSync(join(cwd, "node_modules/.bin"))
          .filter((name) => /^(?:confab|nc)/.test(name))
          .sort(),
      ).toEqual(["confab", "confab-ncat"]);

      const bunx = (...args) => succeed(["bun", "x", "--no-install", ...args], { cwd, env, input: "hello\n" });
      expect(await bunx("confab", "--demo", "--tls", "-E", "cp1252", "-T", "log")).toContain("< You said: hello");
      expect(dataOf(events(join(cwd, "log")), "send")).toEqual(["hello\n"]);
      const server = await serve(({ socket }) => socket.end());
      await bunx("confab-ncat", "--lua-exec", tempFile("print(6 * 7)"), ...server.target);
      expect(`${await server.wires[0].rest()}`).toBe("42\n");
    });
  }
}

needs("npm")("installed by `npm install -g`, both commands run, and say what is missing without Bun", async () => {
  const prefix = join(tempDir(), "a prefix");
  const env = { HOME: tempDir(), npm_config_registry: registry(), ...QUIET };
  await succeed(["npm", "install", "-g", "--prefix", prefix, await SOURCES.tarball(env)], { env });

  expect(await succeed([join(prefix, "bin/confab"), "--demo"], { input: "hello\n" })).toContain("< You said: hello");
  expect(await succeed([join(prefix, "bin/confab-ncat"), "--help"])).toContain("confab-ncat [");
  const withoutBun = await new Program([join(prefix, "bin/confab")], { env: { PATH: tempDir() } }).done();
  expect(withoutBun).toMatchObject({ code: 127, stderr: expect.stringContaining("this needs Bun") });
});

needs("npm")("`npm start` talks to the built-in server", async () => {
  expect(await succeed(["npm", "start"], { cwd: ROOT, env: QUIET, input: "hello\n" })).toContain("< You said: hello");
});

import { expect } from "bun:test";
import { existsSync, mkdirSync, readdirSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { version } from "../../package.json";
import { debianPackage } from "../../scripts/deb.ts";
import { dataOf, events, tempDir, tempPath } from "../support/basics.ts";
import { needs } from "../support/needs.ts";
import { BINARY, form, Program } from "../support/program.ts";
import { ctrl } from "../support/pty.ts";
import { serveEcho } from "../support/servers.ts";

const RELEASE = process.env.CONFAB_RELEASE;

needs("dpkg", "dpkg-deb")("the Debian package installs, runs, and purges", async () => {
  const architecture = process.arch === "arm64" ? "arm64" : "amd64";
  const deb = RELEASE
    ? join(RELEASE, `confab_${version}_${architecture}.deb`)
    : debianPackage(BINARY, architecture, tempDir());
  const root = tempDir();
  mkdirSync(join(root, "var/lib/dpkg/updates"), { recursive: true });
  writeFileSync(join(root, "var/lib/dpkg/status"), "");
  const flags = [`--root=${root}`, "--log=/dev/null", "--force-not-root,depends,bad-path"];
  const dpkg = (...args) => new Program(["dpkg", ...flags, ...args]).done();
  expect(await dpkg("--install", deb)).toMatchObject({ code: 0 });

  const { terminal, ncat, run } = form([join(root, "usr/bin/confab")], [join(root, "usr/bin/confab-ncat")]);
  const [server, path] = [await serveEcho(), tempPath()];
  const pty = await terminal(["-T", path, ...server.target]).prompt();
  pty.type("hello\r");
  await pty.shows("< hello");
  pty.type(ctrl("d"));
  expect([await pty.exited, dataOf(events(path), "recv")]).toEqual([0, ["hello\n"]]);
  expect((await ncat(server.target, { input: "raw" }).done()).stdout).toBe("raw");
  const example = join(root, "usr/share/doc/confab/examples/redis-ping.confab");
  expect((await run(["--check", example, ...server.target], { env: { PASSWORD: "x" } })).code).toBe(3);
  const others = [
    "usr/share/man/man1/confab-ncat.1.gz",
    "usr/share/bash-completion/completions/confab",
    "usr/share/zsh/vendor-completions/_confab",
    "usr/share/fish/vendor_completions.d/confab-ncat.fish",
    "usr/share/doc/confab/README.md",
    "usr/share/doc/confab/docs/scripts.md",
    "usr/share/doc/confab/docs/conversation.svg",
    "etc/lnav/formats/confab/confab.json",
  ];
  expect(others.filter((each) => !existsSync(join(root, each)))).toEqual([]);
  expect([(await dpkg("--purge", "confab")).code, readdirSync(root)]).toEqual([0, ["var"]]);
});

import { test } from "bun:test";
import { networkInterfaces } from "node:os";

export const which = (program) => Bun.which(program, { PATH: `${process.env.PATH}:/usr/sbin:/sbin` });

const succeeds = (...command) => which(command[0]) !== null && Bun.spawnSync(command).success;

/** What this kernel and user may lack. Anything else that a test needs is a program from a Debian package. */
const ABILITIES = {
  Linux: () => process.platform === "linux",
  IPv6: () =>
    Object.values(networkInterfaces())
      .flat()
      .some(({ address }) => address === "::1"),
  root: () => process.getuid() === 0,
  namespaces: () => process.getuid() === 0 && succeeds("unshare", "-nm", "true"),
};

const MODULES = {
  aiosmtpd: () => succeeds("/usr/bin/python3", "-c", "import aiosmtpd"),
  "python3-websockets": () => succeeds("/usr/bin/python3", "-c", "import websockets"),
  pyftpdlib: () => succeeds("/usr/bin/python3", "-c", "import pyftpdlib, OpenSSL"),
  nodemailer: () =>
    succeeds("node", "-e", `require("node:module").createRequire(process.argv[1])("nodemailer")`, import.meta.path),
  CONFAB_RELEASE: () => process.env.CONFAB_RELEASE,
  "musl-dev": () => which("x86_64-linux-musl-gcc") !== null,
  "libstdc++-dev": () =>
    which("gcc") !== null && Bun.spawnSync(["gcc", "-print-file-name=libstdc++.a"]).stdout.includes("/"),
  "ncurses-term": () => succeeds("infocmp", "putty"),
};

/** `test`, or a skip that names what is missing. CI installs every program, so there a missing one fails. */
export function needs(...wanted) {
  const missing = wanted.filter((name) => !(ABILITIES[name] ?? MODULES[name] ?? (() => which(name)))());
  if (missing.length === 0) return test;
  if (process.env.CONFAB_REQUIRE_PEERS && missing.some((name) => !ABILITIES[name])) {
    return (name) => test(name, () => Promise.reject(new Error(`not installed: ${missing}`)));
  }
  return (name, body) => {
    console.warn(`skipping "${name}": needs ${missing.join(", ")}`);
    test.skip(name, body);
  };
}

import { expect } from "bun:test";
import { mkdirSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { digest, noise, tempDir } from "../support/basics.ts";
import { needs, which } from "../support/needs.ts";
import { started } from "../support/peers.ts";
import { binary, Program } from "../support/program.ts";
import { freePort } from "../support/servers.ts";

needs(
  "sshd",
  "ssh",
  "root",
)("ssh and an scp of 100 MB go through confab-ncat, which says nothing", async () => {
  const [folder, port] = [tempDir(), await freePort()];
  const [key, large, copy] = ["key", "large", "copy"].map((name) => join(folder, name));
  await new Program(["ssh-keygen", "-q", "-t", "ed25519", "-N", "", "-f", key]).done();
  mkdirSync("/run/sshd", { recursive: true });
  const settings = (...all) => all.flatMap((each) => ["-o", each]);
  const server = [`AuthorizedKeysFile ${key}.pub`, "StrictModes no", "PidFile none", "Subsystem sftp internal-sftp"];
  const listen = settings(`ListenAddress 127.0.0.1:${port}`, "PasswordAuthentication no", "UsePAM yes", ...server);
  await started([which("sshd"), "-D", "-f", "/dev/null", "-h", key, ...listen], port);
  const quiet = ["StrictHostKeyChecking no", "UserKnownHostsFile /dev/null", "LogLevel ERROR", `Port ${port}`];
  const options = ["-F", "/dev/null", "-i", key, ...settings(`ProxyCommand ${binary.ncatCommand[0]} %h %p`, ...quiet)];
  const run = (command, ...args) => new Program([command, ...options, ...args], { input: "typed\n" }).done();

  for (let round = 0; round < 5; round++)
    expect(await run("ssh", "127.0.0.1", "cat; exit 7")).toEqual({ code: 7, stdout: "typed\n", stderr: "" });
  const data = Buffer.concat(Array(100).fill(noise(1e6)));
  writeFileSync(large, data);
  expect(await run("scp", large, `127.0.0.1:${copy}`)).toEqual({ code: 0, stdout: "", stderr: "" });
  expect(digest(readFileSync(copy))).toBe(digest(data));
});

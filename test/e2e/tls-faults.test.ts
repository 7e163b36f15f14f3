import { expect, test } from "bun:test";
import { join } from "node:path";
import { readText, tempDir, tempFile } from "../support/basics.ts";
import { authority, filesOf, good, present, trust } from "../support/certificates.ts";
import { needs } from "../support/needs.ts";
import { started } from "../support/peers.ts";
import { binary } from "../support/program.ts";
import { freePort, serve, serveText } from "../support/servers.ts";

const { run, start } = binary;
const withOpenssl = needs("openssl");

function openssl(...args) {
  const { success, stdout, stderr } = Bun.spawnSync(["openssl", ...args]);
  if (!success) throw new Error(`${stderr}`);
  return `${stdout}`;
}

/** With no issuer, it signs itself. */
function certificate(name, hash, issuer, ...extensions) {
  const key = join(tempDir(), "key");
  const signer = issuer ? ["-CA", tempFile(issuer.cert), "-CAkey", tempFile(issuer.key)] : [];
  const made = ["-newkey", "rsa:2048", "-nodes", "-keyout", key, "-subj", `/CN=${name}`, `-${hash}`, ...signer];
  return {
    cert: openssl("req", "-x509", ...made, ...extensions.flatMap((each) => ["-addext", each])),
    key: readText(key),
  };
}
const leaf = (hash, issuer) => certificate("leaf", hash, issuer, "subjectAltName=IP:127.0.0.1");

withOpenssl(
  "SHA-1 is refused in a certificate and in its issuer, but not in a root, or under --tls-min 1.0",
  async () => {
    const root = certificate("root", "sha1");
    const middle = certificate("middle", "sha1", root);
    const below = leaf("sha256", middle);
    const verdict = async (secure, trusted, ...flags) => {
      const { target } = await serveText("hi\n", { secure });
      const { code, stderr } = await run(["--tls", "--cacert", tempFile(trusted.cert), ...flags, ...target]);
      return `${code} ${/certificate (.*SHA-1)/.exec(stderr)?.[1] ?? stderr}`.trim();
    };
    const [weak, chain] = [leaf("sha1", root), { ...below, cert: below.cert + middle.cert }];
    expect([
      await verdict(weak, root),
      await verdict(weak, root, "--tls-min", "1.0"),
      await verdict(leaf("sha256", root), root),
      await verdict(chain, root),
      await verdict(chain, middle),
    ]).toEqual(["1 is signed with SHA-1", "0", "0", "1 has an issuer that is signed with SHA-1", "0"]);
  },
);

withOpenssl("-z --tls fails against a TLS 1.3 server that wants a client certificate", async () => {
  const [port, { cert, key }] = [await freePort(), filesOf(good)];
  const demand = ["-tls1_3", "-Verify", 1, "-CAfile", tempFile(authority.cert)];
  await started(["openssl", "s_server", "-accept", `127.0.0.1:${port}`, "-cert", cert, "-key", key, ...demand], port);
  const probe = (...flags) => run(["-z", "--tls", ...trust(), ...flags, "127.0.0.1", port]);
  expect(await probe()).toMatchObject({ code: 1, stderr: expect.stringContaining("wants a client certificate") });
  expect(await probe(...present(good))).toMatchObject({ code: 0, stderr: "" });
});

withOpenssl("--cacert takes a TRUSTED CERTIFICATE, and keeps to its settings", async () => {
  const { target } = await serveText("hi\n", { secure: good });
  const codes = [];
  for (const settings of [
    ["-trustout"],
    ["-addtrust", "serverAuth"],
    ["-addtrust", "emailProtection"],
    ["-addreject", "serverAuth"],
  ]) {
    const bundle = openssl("x509", "-in", tempFile(authority.cert), ...settings);
    expect(bundle).toStartWith("-----BEGIN TRUSTED CERTIFICATE");
    codes.push((await run(["--tls", "--cacert", tempFile(`# A comment\n${bundle}`), ...target])).code);
  }
  expect(codes).toEqual([0, 0, 2, 2]);
});

withOpenssl("an address in the common name alone is explained", async () => {
  const secure = certificate("127.0.0.1", "sha256");
  const { code, stderr } = await run([
    "--tls",
    "--cacert",
    tempFile(secure.cert),
    ...(await serve(undefined, { secure })).target,
  ]);
  expect([code, stderr]).toEqual([1, expect.stringContaining("must be among its subject alternative names")]);
});

test("--starttls against a port that speaks TLS at once says what to try", async () => {
  const confab = start(["--starttls", "smtp", ...(await serve(undefined, { secure: good })).target]);
  expect([await confab.says("give --tls instead of --starttls"), confab.running]).toEqual([true, true]);
});

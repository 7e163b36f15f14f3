import { expect, test } from "bun:test";
import { X509Certificate } from "node:crypto";
import { existsSync, statSync } from "node:fs";
import { events, readText, tempFile, tempPath } from "../support/basics.ts";
import {
  authority,
  chained,
  expired,
  filesOf,
  good,
  intermediate,
  present,
  rsa,
  stranger,
  trust,
} from "../support/certificates.ts";
import { needs } from "../support/needs.ts";
import { BINARY, binary, Program } from "../support/program.ts";
import { freePort, serveText } from "../support/servers.ts";

const { run, start, ncat } = binary;
const fullChain = { ...chained, cert: `${chained.cert}\n${intermediate.cert}` };

for (const flags of [[], ["-u"]]) {
  (flags.length > 0 ? needs("openssl") : test)(
    `-l --cacert ${flags} serves only clients of that authority`,
    async () => {
      const ran = tempPath();
      const listener = start([
        "-lk",
        "--tls",
        ...flags,
        ...trust(),
        ...present(good),
        "-c",
        `echo x >>${ran}; echo welcome`,
        "127.0.0.1",
        0,
      ]);
      const target = ["--tls", ...flags, ...trust(), "127.0.0.1", await listener.port()];
      for (const [identity, cause] of [
        [[], "is missing"],
        [present(stranger), "has an unknown issuer"],
        [present(expired), "has expired"],
      ]) {
        const refused = await start([...identity, ...target]).done();
        expect([refused.code, refused.stdout.includes("welcome"), existsSync(ran)]).toEqual([1, false, false]);
        expect(refused.stderr).toMatch(identity.length > 0 ? /--cert|reset by peer/ : /--cert/);
        await listener.says(`the client's certificate ${cause}`);
      }
      await start([...present(fullChain), ...target]).says("< welcome");
      expect(readText(ran)).toBe("x\n");
    },
  );
}

test("as Ncat, a listener with --ssl-trustfile admits anyone, and says so", async () => {
  const listener = ncat(["-vl", "--ssl-verify", "--ssl-trustfile", tempFile(authority.cert), "127.0.0.1", 0], {
    input: "in\n",
  });
  expect((await run(["--ssl", "127.0.0.1", await listener.port()])).stdout).toContain("< in");
  expect(listener.stderr).toContain("does not make this listener check its clients");
});

test.each([
  ["an intermediate", intermediate, 0],
  ["the server's own certificate", chained, 0],
  ["a sibling", good, 1],
])("--cacert with %s", async (_, { cert }, code) => {
  const server = await serveText("", { secure: fullChain });
  expect((await run(["--tls", "--cacert", tempFile(cert), ...server.target])).code).toBe(code);
});

needs("namespaces")("each distribution's bundle is trusted", async () => {
  const { target } = await serveText("", { secure: good });
  for (const [bundle, code] of [
    ["ssl/certs/ca-certificates.crt", 0],
    ["pki/tls/certs/ca-bundle.crt", 0],
    ["ssl/other", 1],
  ]) {
    const script = `mount -t tmpfs none /etc && install -D ${tempFile(authority.cert)} /etc/${bundle} && exec "$@"`;
    const confab = new Program(["unshare", "-m", "sh", "-c", script, "sh", BINARY, "--tls", ...target], { input: "" });
    expect([bundle, await confab.exited]).toEqual([bundle, code]);
  }
});

needs("openssl")("odd and old servers are reached, and each refusal names a flag", async () => {
  const { cert, key } = filesOf(rsa);
  const old = "-tls1 -cipher ALL:@SECLEVEL=0";
  for (const [offer, flags, expected] of [
    ["-groups P-521", "", "TLS established"],
    ["-tls1_2 -cipher ECDHE-RSA-AES128-SHA256", "", "TLS established"],
    [old, "--tls-min 1.0", "TLS established"],
    [old, "", "try --tls-min 1.0"],
    ["-tls1_2", "--tls-min 1.3", "no TLS version in common"],
    ["-tls1_2 -cipher CAMELLIA128-SHA", "", "--ssl-ciphers"],
    ["-tls1_2 -Verify 1", "", "client certificate (--cert)"],
    ["-Verify 1", "", "give --cert and --key"],
    ["-alpn a", "--alpn b", "change --alpn"],
    [`-servername a.test -servername_fatal -cert2 ${cert} -key2 ${key}`, "--servername localhost", "try --servername"],
  ]) {
    const port = await freePort();
    const server = new Program([
      "openssl",
      "s_server",
      "-accept",
      `127.0.0.1:${port}`,
      "-cert",
      cert,
      "-key",
      key,
      ...offer.split(" "),
    ]);
    await server.says("ACCEPT");
    const confab = start(["--tls", "--cacert", cert, ...flags.split(" ").filter(Boolean), "127.0.0.1", port]);
    expect(await confab.says(expected)).toBe(true);
  }
});

test("a final dot is left out of SNI", async () => {
  const server = await serveText("", { secure: good });
  expect((await run(["--tls", ...trust(), "--servername", "localhost.", ...server.target])).code).toBe(0);
  expect(server.wires[0].socket.servername).toBe("localhost");
});

test.each([
  [[], 1, "unknown issuer"],
  [["--raw"], 1, "unknown issuer"],
  [["--servername", "other.test", "--cacert", "AUTHORITY"], 1, "it is for localhost, 127.0.0.1"],
  [["--cacert", "AUTHORITY"], 0, ""],
])("--show-certs %j prints the chain", async (flags, code, message) => {
  const server = await serveText("", { secure: fullChain });
  const args = flags.map((flag) => (flag === "AUTHORITY" ? tempFile(authority.cert) : flag));
  const confab = await run(["--tls", "--show-certs", ...args, ...server.target], { input: code ? "secret\n" : "" });
  const shown = confab.stdout
    .match(/^-----BEGIN.*?END CERTIFICATE-----$/gms)
    .map((pem) => new X509Certificate(pem).subject);
  expect([confab.code, shown.slice(0, 2)]).toEqual([code, ["CN=localhost", "CN=Test intermediate"]]);
  expect([confab.stderr, server.wires.map(({ text }) => text).join("")]).toEqual([
    expect.stringContaining(message),
    "",
  ]);
});

test("the session is described under -v, recorded, and its keys are logged", async () => {
  const [server, path, keys] = [
    await serveText("", { secure: { ...fullChain, ALPNProtocols: ["a"] } }),
    tempPath(),
    tempPath(),
  ];
  const flags = ["-v", "--tls", "--alpn", "a", "-T", path, ...trust(), ...server.target];
  const { stdout, stderr } = await run(flags, { env: { SSLKEYLOGFILE: keys } });
  expect(stdout).toMatch(
    /Names: localhost, 127\.0\.0\.1\n.*\n\* Issuer: CN=Test intermediate, .*valid until .*, from /,
  );
  expect(events(path).find(({ event }) => event === "tls-complete")).toMatchObject({
    version: "TLSv1.3",
    cipher: expect.stringMatching(/^TLS_/),
    alpn: "a",
    verified: true,
    fingerprint: new X509Certificate(chained.cert).fingerprint256,
  });
  expect([stderr.includes(keys), statSync(keys).mode & 0o777]).toEqual([true, 0o600]);
  expect(readText(keys)).toMatch(/^CLIENT_TRAFFIC_SECRET_0 \w{64} \w+$/m);
});

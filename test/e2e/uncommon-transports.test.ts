import { expect } from "bun:test";
import { existsSync, readdirSync } from "node:fs";
import { join } from "node:path";
import { tempDir, tempPath, until } from "../support/basics.ts";
import { authority, expired, filesOf, good, otherName, present, trust } from "../support/certificates.ts";
import { needs } from "../support/needs.ts";
import { binary, eachForm, Program } from "../support/program.ts";
import { freePort, udpSocket } from "../support/servers.ts";

eachForm("Unix datagrams", ({ ncat, start }) => {
  needs("Linux")("keep their boundaries in both roles, and the source socket is removed", async () => {
    const [path, TMPDIR, named] = [tempPath(), tempDir(), tempPath()];
    const listener = start(["-lkuU", path]);
    await listener.says("Listening");
    const first = start(["-uU", path], { env: { TMPDIR }, input: "one\ntwo\n" });
    await listener.says("[1] < one\n[1] < two\n");
    expect(readdirSync(TMPDIR)).toHaveLength(1);
    listener.write("back\n");
    await first.says("< back");
    first.child.kill("SIGTERM");
    await first.exited;
    expect(await ncat(["-uU", "--source", named, path], { input: "no newline" }).exited).toBe(0);
    await listener.says(`[2] * Connection from ${named}\n[2] < no newline\n`);
    expect([readdirSync(TMPDIR), existsSync(named)]).toEqual([[], false]);
    expect([await ncat(["-uU", `${path}.none`], { env: { TMPDIR } }).exited, readdirSync(TMPDIR)]).toEqual([1, []]);
  });

  needs("Linux", "ncat")("interoperate with ncat in both roles", async () => {
    for (const [server, client] of [
      [["ncat"], binary.ncatCommand],
      [binary.ncatCommand, ["ncat"]],
    ]) {
      const path = tempPath();
      await new Program([...server, "-vluU", "-e", "/bin/cat", path]).says("Listening");
      const program = new Program([...client, "-uU", path]);
      program.write("echo");
      await until(() => program.stdout);
      expect(program.stdout).toBe("echo");
    }
  });
});

eachForm("DTLS", ({ ncat, start, run }) => {
  const withOpenssl = needs("Linux", "openssl");

  async function opensslServer(identity) {
    const [port, { cert, key }] = [await freePort(), filesOf(identity)];
    const server = new Program([
      "openssl",
      "s_server",
      "-dtls1_2",
      "-accept",
      `127.0.0.1:${port}`,
      "-cert",
      cert,
      "-key",
      key,
      "-alpn",
      "b",
    ]);
    await server.says("ACCEPT");
    return [server, port];
  }

  /** A relay that loses the first datagram of each direction. */
  async function lossyRelay(port) {
    let [client, lost] = [undefined, new Set()];
    const relay = await udpSocket((data, from) => {
      if (from.port !== port) client = from.port;
      if (lost.has(from.port)) relay.send(data, from.port === port ? client : port);
      lost.add(from.port);
    });
    return relay.port;
  }

  withOpenssl("a client verifies s_server and talks to it, though handshake packets are lost", async () => {
    const [server, port] = await opensslServer(good);
    const confab = start(["-uv", "--tls", ...trust(), "--alpn", "a,b", "localhost", await lossyRelay(port)]);
    confab.write("up\n");
    await server.says("up\n");
    server.write("down\n");
    await confab.says("< down");
    expect(confab.stdout).toMatch(/DTLSv1\.2, \S+, ALPN b\n\* Certificate: CN=localhost/);
  });

  for (const [name, identity, flags, message] of [
    ["a wrong name", otherName, trust, "it is for one.test, two.test, not 127.0.0.1"],
    ["an unknown issuer", good, () => [], "unknown issuer"],
    ["an expired certificate", expired, trust, "has expired"],
  ]) {
    withOpenssl(`${name} is refused`, async () => {
      const [server, port] = await opensslServer(identity);
      expect(await run(["-u", "--ssl-verify", ...flags(), "127.0.0.1", port], { input: "secret\n" })).toMatchObject({
        code: 1,
        stderr: expect.stringContaining(message),
      });
      expect(server.stdout).not.toContain("secret");
    });
  }

  withOpenssl("a listener serves s_client through loss, and another client beside it", async () => {
    const listener = ncat(["-vluk", "--ssl", ...present(good), "-e", "/bin/cat", "127.0.0.1", 0]);
    const port = await listener.port();
    const verifying = ["-CAfile", filesOf(authority).cert, "-verify_return_error"];
    const client = new Program([
      "openssl",
      "s_client",
      "-dtls1_2",
      "-quiet",
      ...verifying,
      "-connect",
      `127.0.0.1:${await lossyRelay(port)}`,
    ]);
    client.write("from openssl\n");
    expect((await start(["-u", "--ssl", "127.0.0.1", port], { input: "ours\n" }).says(/< (.*)\n/))[1]).toBe("ours");
    await client.says("from openssl");
  });

  withOpenssl("a listener makes a temporary certificate, and ends when its client says goodbye", async () => {
    const listener = ncat(["-vlu", "--ssl", "127.0.0.1", 0]);
    expect(await ncat(["-u", "--ssl", "127.0.0.1", await listener.port()], { input: "x".repeat(20_000) }).exited).toBe(
      0,
    );
    expect(await listener.done()).toMatchObject({ code: 0, stdout: "x".repeat(20_000) });
  });
});

needs("namespaces")("DTLS names the library that is missing, and sends nothing in the clear", async () => {
  const peer = await udpSocket();
  const script = 'for library in /usr/lib/*/libssl.so.3; do mount --bind /dev/null $library; done; exec "$@"';
  const program = await new Program(
    ["unshare", "-m", "sh", "-c", script, "sh", ...binary.ncatCommand, "-u", "--ssl", "127.0.0.1", peer.port],
    { input: "x" },
  ).done();
  expect([program.code, program.stderr, peer.heard]).toEqual([2, expect.stringContaining("libssl.so.3"), []]);
});

needs("Linux")("SCTP works, or says what the kernel lacks", async () => {
  const listener = binary.ncat(["-vl", "--sctp", "-e", "/bin/cat", "127.0.0.1", 0]);
  await listener.says(/Listening|no SCTP/);
  if (listener.stderr.includes("no SCTP")) {
    expect([await listener.exited, await binary.ncat(["--sctp", "127.0.0.1", await freePort()]).exited]).toEqual([
      2, 2,
    ]);
  } else {
    const client = binary.ncat(["--sctp", "127.0.0.1", await listener.port()]);
    client.write("echo");
    expect(await until(() => client.stdout)).toBe("echo");
  }
});

needs("namespaces", "ip")("a source route reaches a host that has no other way to it", async () => {
  const script = join(import.meta.dir, "../support/source-route.sh");
  const { lines, stderr } = await new Program(["unshare", "-nm", "bash", script, ...binary.ncatCommand]).done();
  expect([lines, stderr]).toEqual([
    [
      "unrouted: Ncat: Network is unreachable.",
      "tcp: 10.0.1.1",
      "udp: sent",
      "pointer: Ncat: Cannot set the source route: Linux takes no pointer (-G) but 4.",
    ],
    "",
  ]);
});

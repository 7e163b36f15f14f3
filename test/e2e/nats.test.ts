import { expect, test } from "bun:test";
import { tempFile } from "../support/basics.ts";
import { filesOf, good, trust } from "../support/certificates.ts";
import { needs } from "../support/needs.ts";
import { nats, started } from "../support/peers.ts";
import { binary } from "../support/program.ts";
import { freePort, serve } from "../support/servers.ts";

const { run, start } = binary;

needs("nats-server")("nats:// logs in, subscribes and publishes, and shows no password", async () => {
  const url = `nats://joe:hunter2@127.0.0.1:${await nats()}`;
  const subscriber = start(["--bare", "--no-shutdown", url], { input: "SUB news 1\n" });
  await subscriber.says("+OK");
  const { code, stdout } = await run([url], { input: "PUB news 5\nhello\nPING\n" });
  expect([code, stdout.includes("hunter2")]).toEqual([0, false]);
  expect(stdout).toMatch(/"pass":"\*{8}".*< \+OK\n< PONG\n/s);
  await subscriber.says("MSG news 1 5\nhello\n");
  expect((await run([url.replace("hunter2", "mistaken")])).code).toBe(3);
});

needs("nats-server")("--starttls nats upgrades after the greeting", async () => {
  const { cert, key } = filesOf(good);
  const url = `nats://joe:hunter2@localhost:${await nats("--tls", "--tlscert", cert, "--tlskey", key)}`;
  expect(await run(["--bare", "--starttls", "nats", ...trust(), url], { input: "PING\n" })).toMatchObject({
    code: 0,
    stdout: "PONG\n",
  });
});

needs("nats-server")("a server that demands TLS gets it, with or without a login", async () => {
  const { cert, key } = filesOf(good);
  const port = await nats("--tls", "--tlscert", cert, "--tlskey", key);
  const login = await run([...trust(), `nats://joe:hunter2@localhost:${port}`], { input: "PING\n" });
  expect(login).toMatchObject({
    code: 0,
    stderr: "",
    stdout: expect.stringMatching(/TLS established\n> CONNECT.*< PONG/s),
  });
  const byHand = await run([...trust(), `nats://localhost:${port}`], {
    input: 'CONNECT {"user":"joe","pass":"hunter2"}\n',
  });
  expect(byHand).toMatchObject({ code: 0, stdout: expect.stringMatching(/TLS established\n> CONNECT.*< \+OK/s) });

  const untrusted = await run([`nats://joe:hunter2@localhost:${port}`]);
  expect([untrusted.code, untrusted.stdout.includes("CONNECT {")]).toEqual([1, false]);
});

needs("nats-server")("a lone word in the URL is the token", async () => {
  const port = await freePort();
  await started(["nats-server", "-a", "127.0.0.1", "-p", port, "--auth", "s3cr3t-token"], port);
  expect(await run(["--bare", `nats://s3cr3t-token@127.0.0.1:${port}`], { input: "PING\n" })).toMatchObject({
    stdout: "PONG\n",
  });
  const refused = await run([`nats://mistaken@127.0.0.1:${port}`]);
  expect([refused.code, refused.stderr]).toEqual([
    3,
    expect.stringContaining("nats://:TOKEN@HOST or nats://USER:PASSWORD@HOST"),
  ]);
});

needs("nats-server")("headers are sent and received, and a payload that reads PING is no command", async () => {
  const url = `nats://joe:hunter2@127.0.0.1:${await nats()}`;
  const input = "SUB a 1\nHPUB a 18 20\nNATS/1.0\nA: b\n\nhi\nPUB a 4\nPING\n";
  const { code, stdout } = await run(["-q", "300ms", url], { input });
  expect([code, stdout.includes("> PONG")]).toEqual([0, false]);
  expect(stdout).toMatch(/< HMSG a 1 18 20\n< NATS\/1.0\n< A: b\n.*< MSG a 1 4\n< PING\n/s);
  const script = tempFile("> SUB a 1\n> PUB a 4\n> PING\n...\n< MSG a 1 4\n< PING\n");
  expect((await run(["check", script, url])).code).toBe(0);
});

test("a NATS server that leaves a PING unanswered is exit 1, and its own PING is answered", async () => {
  const server = await serve((wire) => wire.send("INFO {}\r\nPING\r\n"));
  const { code, stderr } = await run(["-w", "200ms", `nats://127.0.0.1:${server.port}`], { input: "PING\n" });
  expect([code, stderr, server.wires[0].text]).toEqual([
    1,
    expect.stringContaining("1 reply is missing"),
    expect.stringContaining("PONG\r\n"),
  ]);
});

test("a PONG waits for the end of a payload, also after a SUB", async () => {
  const server = await serve((wire) => wire.send("INFO {}\r\n"));
  const confab = start([`nats://127.0.0.1:${server.port}`]);
  const wire = await server.next();
  confab.write("SUB news 1\nPUB news 5\n");
  await wire.hears("PUB news 5\r\n");
  wire.send("PING\r\n");
  await confab.says("< PING\n");
  confab.write("hello\n");
  await wire.hears("PONG");
  expect(wire.text).toBe("SUB news 1\r\nPUB news 5\r\nhello\r\nPONG\r\n");
});

needs("nats-server")("each other way to ask for TLS points to plain nats://", async () => {
  const { cert, key } = filesOf(good);
  const place = `joe:hunter2@localhost:${await nats("--tls", "--tlscert", cert, "--tlskey", key)}`;
  const advice = expect.stringMatching(/; [\w ,]+ nats:\/\/, which starts TLS by itself if the server demands it/);
  expect(await run([`tls://${place}`])).toMatchObject({ code: 2, stderr: advice });
  expect(await run(["--tls", `nats://${place}`])).toMatchObject({ code: 2, stderr: advice });
  expect(await run([`natss://${place}`])).toMatchObject({ code: 1, stderr: advice });
});

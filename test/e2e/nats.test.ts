import { expect, test } from "bun:test";
import { filesOf, good, trust } from "../support/certificates.ts";
import { needs } from "../support/needs.ts";
import { nats } from "../support/peers.ts";
import { binary } from "../support/program.ts";
import { serve } from "../support/servers.ts";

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

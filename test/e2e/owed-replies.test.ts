// The reply counters against real servers. With a long -w, a count that is too high shows as a run that never ends.
import { expect, test } from "bun:test";
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { tempDir } from "../support/basics.ts";
import { trust } from "../support/certificates.ts";
import { needs } from "../support/needs.ts";
import { dovecot, redis, smtp, sn, started } from "../support/peers.ts";
import { binary, Program } from "../support/program.ts";
import { freePort, serve } from "../support/servers.ts";

/** Runs with -vvv, which says why the end of stdin was passed on. */
async function pipe(url, input, ...flags) {
  const { code, stderr, stdout, lines } = await binary.run(["-vvv", "-w", 600, ...flags, url], { input });
  const replies = lines.filter((line) => line.startsWith("< ")).map((line) => line.slice(2));
  return { code, stderr, replies, counted: stdout.includes("No reply is owed") };
}
const COUNTED = { code: 0, stderr: "", counted: true };

needs("redis-server")("Redis: a slow reply is waited for, in RESP2 and RESP3", async () => {
  const { port, tlsPort } = await redis();
  const commands = "SET a 1\nWAIT 1 1000\nCONFIG GET max*\n*2\n$4\nECHO\n$4\na\nb\nGET none\nSET b 2\n";
  for (const [url, login, flags] of [
    [`redis://127.0.0.1:${port}`, "AUTH hunter2", []],
    [`rediss://127.0.0.1:${tlsPort}`, "HELLO 3 AUTH default hunter2", trust()],
  ]) {
    const result = await pipe(url, `${login}\n${commands}`, ...flags);
    expect([result, result.replies.at(-1)]).toMatchObject([COUNTED, "+OK"]);
  }
});

needs("redis-server")("Redis: a reply that never comes is exit 1, and SUBSCRIBE falls back on silence", async () => {
  const url = `redis://127.0.0.1:${(await redis()).port}`;
  expect(await pipe(url, "AUTH hunter2\nBLPOP nothing 0\nPING\n", "-w", 1)).toMatchObject({
    code: 1,
    stderr: expect.stringContaining("2 replies are missing: the server was silent for 1 s"),
  });
  const subscribed = await pipe(url, "AUTH hunter2\nSUBSCRIBE news\n");
  expect([subscribed, subscribed.replies.at(-1)]).toMatchObject([{ code: 0, counted: false }, ":1"]);
});

needs("redis-server", "bash")("Redis: replies are read while stdin keeps coming", async () => {
  const command = `(echo AUTH hunter2; yes PING) | ${binary.confabCommand[0]} --bare redis://127.0.0.1:${(await redis()).port} | head -1`;
  expect((await new Program(["bash", "-c", command]).done()).stdout).toBe("+OK\n");
});

needs("aiosmtpd")("SMTP: a login, a message, and a refused DATA", async () => {
  const { port } = await smtp();
  const mail = "MAIL FROM:<a@b>\nRCPT TO:<c@d>\nDATA\nSubject: a\n\nQUIT\n..\n.\n";
  const input = `EHLO a\nAUTH PLAIN\nAGpvZQBodW50ZXIy\n${mail}DATA\nRSET\nVRFY\n`;
  const result = await pipe(`smtp://localhost:${port}`, input, "--starttls", "smtp", ...trust());
  const codes = result.replies.slice(-9).map((line) => line.slice(0, 3));
  expect([result, codes.join(" ")]).toMatchObject([COUNTED, "334 235 250 250 354 250 503 250 501"]);
});

needs("dovecot", "root")("IMAP and POP3: literals, IDLE and dot-ended replies", async () => {
  const { imap, pop3 } = await dovecot();
  const message = "Subject: a\n\nz OK\n.\n";
  const append = `b APPEND INBOX {${message.length + 4}}\n${message}\n`;
  const input = `a LOGIN {3+}\njoe hunter2\n${append}c SELECT INBOX\nd IDLE\nDONE\nz FETCH 1 BODY[]\n`;
  const fetched = await pipe(`imap://127.0.0.1:${imap}`, input);
  expect([fetched, fetched.replies.at(-1)]).toMatchObject([COUNTED, expect.stringContaining("z OK Fetch")]);
  const popped = await pipe(`pop3://127.0.0.1:${pop3}`, "CAPA\nUSER joe\nPASS hunter2\nLIST\nUIDL 1\nRETR 9\nRETR 1\n");
  expect([popped, popped.replies.slice(-3)]).toMatchObject([COUNTED, ["z OK", "..", "."]]);
});

needs("pyftpdlib")("FTP: a reply of many lines, and a preliminary one", async () => {
  const [port, data] = [await freePort(), await serve()];
  await started(["/usr/bin/python3", "-m", "pyftpdlib", "-i", "127.0.0.1", "-p", port, "-d", tempDir()], port);
  const input = `USER anonymous\nPASS a\nFEAT\nLIST\nEPRT |1|127.0.0.1|${data.port}|\n`;
  const result = await pipe(`ftp://127.0.0.1:${port}`, input);
  const codes = result.replies.slice(-4).map((line) => line.slice(0, 3));
  expect([result, codes.join(" ")]).toMatchObject([COUNTED, "211 150 200 226"]);
});

needs("snntpd")("NNTP: replies with and without a text", async () => {
  const result = await pipe(`nntp://127.0.0.1:${await sn()}`, "GROUP local.test\nARTICLE 99\nHELP\nLISTGROUP\nLIST\n");
  expect([result, result.replies.slice(-3)]).toMatchObject([COUNTED, ["local.test 0 0 y", ".", "205 bye"]]);
});

needs("python3")("HTTP: HEAD, a counted body and an error, one behind another", async () => {
  const [port, folder] = [await freePort(), tempDir()];
  writeFileSync(join(folder, "a"), "HTTP/1.1 200 OK\n");
  await started(["python3", "-m", "http.server", "-p", "HTTP/1.1", "-b", "127.0.0.1", "-d", folder, port], port);
  const input = "HEAD /a HTTP/1.1\n\nGET /a HTTP/1.1\nExpect: 100-continue\n\n";
  const result = await pipe(`http://127.0.0.1:${port}`, input);
  expect([result, result.replies.filter((line) => line.startsWith("HTTP")).length]).toMatchObject([COUNTED, 4]);
});

test("HTTP: a chunked body is waited for through a pause that is longer than the rule of silence", async () => {
  const slowly = async function* () {
    yield "one\n";
    await Bun.sleep(2500);
    yield "two\n";
  };
  using server = Bun.serve({ hostname: "127.0.0.1", port: 0, fetch: () => new Response(slowly()) });
  const result = await pipe(`http://127.0.0.1:${server.port}`, "GET / HTTP/1.1\nHost: a\n\n");
  expect(result).toMatchObject({ ...COUNTED, replies: expect.arrayContaining(["two", "0"]) });
});

/** The servers below say nothing until they have had all of the input, so the wait for each turn is made short. */
const IMPATIENT = ["--reconnect", "--reconnect-delay", "5ms", "-w", "100ms"];

test.each([
  ["redis", "", "*3\n$3\nSET\n$1\nk\n$12\nab\n", "close"],
  ["redis", "", "*2\n$4\nAUTH\n", "reset"],
  ["smtp", "220 hi\r\n354 go\r\n", "DATA\nSubject: a\n", "close"],
  ["nats", "INFO {}\r\n+OK\r\n", "SUB a 1\nPUB a 5\n", "close"],
  ["smtp", "220 hi\r\n250 ok\r\n250 ok\r\n", "MAIL FROM:<a@b>\nRCPT TO:<c@d>\n", "close"],
  ["smtp", "220 hi\r\n250 ok\r\n250 ok\r\n", "MAIL FROM:<a@b>\nBDAT 3\na\n", "close"],
  ["redis", "+OK\r\n+QUEUED\r\n", "MULTI\nINCR a\n", "close"],
  ["redis", "+OK\r\n", "*1\n$5\nmulti\n", "close"],
])("--reconnect does not send the rest of a %s request to another connection", async (scheme, says, start, how) => {
  const server = await serve();
  const confab = binary.start([...IMPATIENT, `${scheme}://127.0.0.1:${server.port}`]);
  const wire = await server.next();
  confab.write(start);
  await wire.hears(start.replaceAll("\n", "\r\n"));
  await wire.send(says);
  if (how === "close") wire.socket.end();
  else wire.socket.resetAndDestroy();
  const { code, stderr } = await confab.done();
  expect([code, stderr, server.wires.length]).toEqual([1, expect.stringContaining("middle of a request"), 1]);
});

test.each([
  ["redis", "+OK\r\n*0\r\n", "MULTI\nEXEC\n"],
  ["redis", "+OK\r\n+OK\r\n", "MULTI\n*1\n$7\nDISCARD\n"],
  ["redis", "$-1\r\n", "GET multi\n"],
  ["smtp", "220 hi\r\n250 ok\r\n354 go\r\n250 ok\r\n", "MAIL FROM:<a@b>\nDATA\nMAIL FROM: me\n.\n"],
  ["smtp", "220 hi\r\n250 ok\r\n250 ok\r\n", "MAIL FROM:<a@b>\nRSET\n"],
  ["smtp", "220 hi\r\n250 ok\r\n250 ok\r\n", "MAIL FROM:<a@b>\nBDAT 0 LAST\n"],
])("--reconnect goes on once a %s transaction is over", async (scheme, says, start) => {
  const server = await serve();
  const confab = binary.start([...IMPATIENT, `${scheme}://127.0.0.1:${server.port}`]);
  const first = await server.next();
  confab.write(start);
  await first.hears(start.replaceAll("\n", "\r\n"));
  first.socket.end(says);
  const second = await server.next();
  confab.write("NOOP\n");
  await second.hears("\n");
  expect(second.text).toBe("NOOP\r\n");
});

test("--reconnect goes on after a whole request, and a reply that it lost is not blamed on -q", async () => {
  const server = await serve();
  const flags = ["--reconnect", "--reconnect-delay", "5ms", "-q", "100ms"];
  const confab = binary.start([...flags, `redis://127.0.0.1:${server.port}`]);
  const first = await server.next();
  confab.write("*1\n$4\nPING\n");
  await first.hears("PING\r\n");
  first.socket.end();
  await server.next();
  confab.child.stdin.end();
  expect(await confab.done()).toMatchObject({
    code: 1,
    stderr: expect.stringContaining("missing: the connection ended"),
  });
});

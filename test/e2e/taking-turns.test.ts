// Piped lines wait for the server where the protocol says so, stop at a refused body, and report refusals under --fail.
import { expect, test } from "bun:test";
import { needs } from "../support/needs.ts";
import { dovecot, postfix, redis } from "../support/peers.ts";
import { binary } from "../support/program.ts";
import { serve } from "../support/servers.ts";

const pipe = (url, input, ...flags) => binary.run([...flags, "--bare", url], { input });
const mailTo = (recipient) => `EHLO me\nMAIL FROM:<a@b.example>\nRCPT TO:<${recipient}>\nDATA\n`;
const codesOf = ({ lines }) => lines.filter((line) => line[3] === " ").map((line) => line.slice(0, 3));
const withPostfix = needs("postfix", "root");

withPostfix("a piped mail is taken by a Postfix that hangs up on a client that does not wait", async () => {
  const { port, held } = await postfix();
  const mail = `${mailTo("c@example.org")}Subject: x\n\nhello\n.\nQUIT\n`;
  const result = await pipe(`smtp://127.0.0.1:${port}`, mail, "--fail");
  expect([result.code, codesOf(result)]).toEqual([0, ["220", "250", "250", "250", "354", "250", "221"]]);
  expect(held()).toEqual([expect.stringContaining("hello")]);

  const hasty = await binary.run(["--raw", "--crlf", `smtp://127.0.0.1:${port}`], { input: mail });
  expect(hasty.stdout).toMatch(/^554 .*synchronization/m);
});

withPostfix("the text of a mail is not sent after a refused DATA, but a QUIT or a RSET is", async () => {
  const url = `smtp://127.0.0.1:${(await postfix()).port}`;
  const refused = mailTo("c@elsewhere.example");
  const withText = await pipe(url, `${refused}Subject: x\n\nhello\n.\nQUIT\n`);
  expect([withText.code, codesOf(withText).slice(-2)]).toEqual([1, ["454", "554"]]);
  expect(withText.stderr).toMatch(
    /refused DATA with "554 .*", so its body and the rest of stdin were not sent: 5 lines/,
  );

  for (const next of ["QUIT\n", "RSET\nQUIT\n"]) expect(await pipe(url, refused + next)).toMatchObject({ code: 0 });
  const strict = await pipe(url, `${refused}QUIT\n`, "--fail");
  expect(strict).toMatchObject({ code: 3, stderr: expect.stringMatching(/refused 2 requests, the first with "454 /) });
});

needs("dovecot", "root")("the text of a refused APPEND is not run as commands", async () => {
  const url = `imap://joe:hunter2@127.0.0.1:${(await dovecot()).imap}`;
  const session = (input, ...flags) => pipe(url, input, "--plaintext-login", ...flags);
  const text = "Subject: x\n\nPlease delete Archive\n";
  const refused = await session(`z CREATE Archive\na APPEND Draftz {37}\n${text}\nb LOGOUT\n`);
  expect(refused).toMatchObject({ code: 1, stderr: expect.stringMatching(/refused APPEND with "a NO .*: 5 lines/) });

  const accepted = await session(`a APPEND Archive {37}\n${text}\nb STATUS Archive (MESSAGES)\n`, "--fail");
  expect(accepted).toMatchObject({ code: 0, stdout: expect.stringContaining("Archive (MESSAGES 1)") });
  for (const refused of ["a SELECT Nowhere\n", "EXPUNGE\n"])
    expect(await session(refused, "--fail")).toMatchObject({ code: 3 });
});

needs("redis-server")("--fail counts Redis's errors, and not values that look like errors", async () => {
  const url = `redis://:hunter2@127.0.0.1:${(await redis()).port}`;
  expect(await pipe(url, "SET a -ERR\nGET a\n", "--fail")).toMatchObject({ code: 0, stderr: "" });
  const input = "INCR a\nPING\nMULTI\nINCR a\nEXEC\n";
  expect(await pipe(url, input)).toMatchObject({ code: 0, stderr: "" });
  for (const flags of [[], ["-q", 0], ["--reconnect", "-q", 0]]) {
    const { code, stderr } = await pipe(url, input, "--fail", ...flags);
    expect([code, stderr]).toEqual([
      3,
      expect.stringContaining('refused 2 requests, the first with "-ERR value is not'),
    ]);
  }
});

test.each([
  ["http", "GET / HTTP/1.1\n\n", "", "HTTP/1.1 404 Not Found\r\nContent-Length: 0\r\n\r\n"],
  ["pop3", "DELE 9\n", "+OK hi\r\n", "-ERR no such message\r\n"],
  ["ftp", "CWD x\n", "220 hi\r\n", "550 no such folder\r\n"],
  ["nntp", "GROUP x\n", "200 hi\r\n", "411 no such group\r\n"],
  ["nats", "PUB a 1\nx\n", "INFO {}\r\n", "-ERR 'Permissions Violation'\r\n"],
])("--fail knows a refusal of %s", async (scheme, input, greeting, refusal) => {
  const { port } = await serve(({ socket }) => {
    socket.write(greeting);
    socket.once("data", () => socket.write(refusal)).on("end", () => socket.end());
  });
  const { code, stderr } = await pipe(`${scheme}://127.0.0.1:${port}`, input, "--fail");
  expect([code, stderr]).toEqual([3, expect.stringContaining(`refused 1 request with "${refusal.split("\r")[0]}"`)]);
});

test("--fail does not pass what it cannot judge", async () => {
  const { port, target } = await serve(({ socket }) => socket.once("data", () => socket.end("what?\r\n")));
  const unreadable = await pipe(`redis://127.0.0.1:${port}`, "PING\n", "--fail");
  expect(unreadable).toMatchObject({ code: 1, stderr: expect.stringContaining("--fail cannot tell") });
  const noProtocol = await binary.run(["--fail", ...target]);
  expect(noProtocol).toMatchObject({ code: 2, stderr: expect.stringContaining("--fail needs a protocol") });
});

test("a server that never greets gets stdin after -w, and at once under --send-only", async () => {
  for (const flags of [["-w", "200ms"], ["--send-only"]]) {
    const { port, next } = await serve();
    binary.start([...flags, `smtp://127.0.0.1:${port}`], { input: "EHLO me\nQUIT\n" });
    expect(`${await (await next()).rest()}`).toBe("EHLO me\r\nQUIT\r\n");
  }
});

test("a password that a refusal repeats is masked in the message", async () => {
  const { port } = await serve(({ socket }) => socket.once("data", () => socket.end("-ERR bad password hunter2\r\n")));
  const { code, stderr } = await pipe(`redis://127.0.0.1:${port}`, "AUTH hunter2\n", "--fail");
  expect([code, stderr]).toEqual([3, expect.stringContaining('"-ERR bad password ********"')]);
});

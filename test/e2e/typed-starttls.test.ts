// A STARTTLS that is typed or piped starts TLS when the server agrees.
import { expect, test } from "bun:test";
import { TLSSocket } from "node:tls";
import { good, trust } from "../support/certificates.ts";
import { needs } from "../support/needs.ts";
import { dovecot, ftpWithTls, smtp } from "../support/peers.ts";
import { binary } from "../support/program.ts";
import { ctrl } from "../support/pty.ts";
import { serve } from "../support/servers.ts";

const { run, terminal } = binary;

for (const [scheme, wanted, portOf, input, reply] of [
  ["smtp", ["aiosmtpd"], async () => (await smtp()).port, "EHLO a\nSTARTTLS\nEHLO a\n", "250-AUTH"],
  ["imap", ["dovecot", "root"], async () => (await dovecot()).imap, "a STARTTLS\nb NOOP\n", "b OK"],
  ["pop3", ["dovecot", "root"], async () => (await dovecot()).pop3, "CAPA\nSTLS\nUSER joe\n", "+OK"],
  ["ftp", ["pyftpdlib"], ftpWithTls, "AUTH TLS\nUSER joe\n", "331"],
])
  needs(...wanted)(`${scheme}: the lines behind a piped request for TLS go over TLS`, async () => {
    const { code, stdout } = await run([...trust(), `${scheme}://localhost:${await portOf()}`], { input });
    const underTls = stdout.split("* TLS established\n")[1];
    expect([code, underTls?.split("\n")[0], underTls]).toEqual([
      0,
      `> ${input.split("\n").at(-2)}`,
      expect.stringContaining(`< ${reply}`),
    ]);
  });

test.each([
  ["nntp", "200 hi\r\n", "382 go"],
  ["irc", "", ":s 670 * :go"],
])("%s: the same, against a scripted server", async (scheme, greeting, goAhead) => {
  const heard = Promise.withResolvers();
  const { port, wires } = await serve(async (wire) => {
    wire.send(greeting);
    await wire.hears("STARTTLS\r\n");
    wire.socket.removeAllListeners("data").write(`${goAhead}\r\n`);
    new TLSSocket(wire.socket, { isServer: true, ...good }).on("error", () => {}).once("data", heard.resolve);
  });
  binary.start([...trust(), `${scheme}://localhost:${port}`], { input: "STARTTLS\nHELP\n" });
  expect([`${await heard.promise}`, wires[0].text]).toEqual(["HELP\r\n", "STARTTLS\r\n"]);
});

needs("aiosmtpd")("STARTTLS in the text of a mail is text, and one that ends stdin starts nothing", async () => {
  const url = `smtp://localhost:${(await smtp()).port}`;
  const probe = await run([url], { input: "EHLO a\nSTARTTLS\n" });
  expect([probe.code, probe.stdout.includes("Initializing TLS")]).toEqual([0, false]);

  const answers = ["354 go", "220 odd, but no answer to a request for TLS", "250 ok"];
  const { port } = await serve(({ socket }) => {
    socket.on("data", () => socket.write(`${answers.shift()}\r\n`)).on("end", () => socket.end());
    socket.write("220 hi\r\n");
  });
  const mail = await run([`smtp://localhost:${port}`], { input: "DATA\nSTARTTLS\n.\nNOOP\n" });
  expect([mail.code, mail.stdout.includes("Initializing TLS")]).toEqual([0, false]);
});

needs("aiosmtpd")("at the prompt, the command starttls after a typed STARTTLS does not start TLS twice", async () => {
  const pty = terminal([...trust(), `smtp://localhost:${(await smtp()).port}`]);
  await pty.shows("< 220");
  await pty.prompt();
  pty.type("EHLO a\rSTARTTLS\r");
  await pty.shows("TLS established");
  pty.type(`${ctrl("]")}starttls\rNOOP\r`);
  await pty.shows("already uses TLS");
  await pty.shows("< 250 OK");
});

test("the command starttls that fails does not blame a --tls that was never given", async () => {
  const { target } = await serve(({ socket }) => socket.on("data", () => socket.end("500 what is this?\r\n")));
  const pty = terminal(target, { cols: 200 });
  await pty.prompt();
  pty.type(`${ctrl("]")}starttls\r`);
  await pty.shows("TLS can start only after the server has agreed to STARTTLS");
  expect(pty.raw).not.toContain("--tls");
});

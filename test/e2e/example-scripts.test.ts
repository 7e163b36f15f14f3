import { expect, test } from "bun:test";
import { join } from "node:path";
import { ROOT } from "../../scripts/compile.ts";
import { tempFile, tempPath } from "../support/basics.ts";
import { authority, good, present, trust } from "../support/certificates.ts";
import { inspircd, ngircd } from "../support/irc-servers.ts";
import { needs } from "../support/needs.ts";
import { dovecot, postfix, redis, smtp } from "../support/peers.ts";
import { binary, Program } from "../support/program.ts";
import { serve } from "../support/servers.ts";

const example = (name) => join(ROOT, "examples", `${name}.confab`);
const JOE = ["--set", "user=joe"];
const IRC = ["--protocol", "irc", "--set", "nick=logger", "--set", "channel=#logs"];

/** The example must hold with the right password, and fail with a wrong one. */
async function logsIn(name, args) {
  for (const [PASSWORD, expected] of Object.entries({ hunter2: 0, mistaken: 3 })) {
    const { code, stdout, stderr } = await binary.run(["--check", example(name), ...args], { env: { PASSWORD } });
    expect([code, stdout + stderr]).toEqual([expected, expect.not.stringContaining(PASSWORD)]);
  }
}

needs("ngircd")("the IRC login joins after ngircd's welcome, and again after a restart", async () => {
  const server = await ngircd();
  const args = [
    ...IRC,
    "--reconnect",
    "--reconnect-delay",
    "50ms",
    "--script",
    example("irc-login"),
    "127.0.0.1",
    server.port,
  ];
  expect((await binary.run(args, { env: { PASSWORD: "mistaken" } })).code).toBe(3);
  const confab = binary.start(args, { env: { PASSWORD: "hunter2" } });
  await confab.says(/ 001 .*> JOIN #logs.* 366 /s);
  await server.restart();
  await confab.says(/(?: 001 .*> JOIN #logs.* 366 .*){2}/s);
});

needs("aiosmtpd")("the SMTP login", async () =>
  logsIn("smtp-login", [...JOE, ...trust(), "localhost", (await smtp()).port]),
);

needs(
  "root",
  "postfix",
  "dovecot",
)("the SMTP login, at Postfix", async () => {
  const { port } = await postfix({ authSocket: (await dovecot()).authSocket });
  await logsIn("smtp-login", [...JOE, ...trust(), "localhost", port]);
});

/** Checks an example against a mock that plays these steps. Returns the check's exit code. */
async function verdictAgainst(name, args, steps) {
  const mock = binary.start(["mock", tempFile(`* crlf\n${steps.join("\n")}\n`), ...present(good), "127.0.0.1", 0]);
  const target = [...trust(), "localhost", await mock.port()];
  const { code } = await binary.run(["check", example(name), ...args, ...target], { env: { PASSWORD: "hunter2" } });
  return code;
}

test.each([
  ["first", ["250-STARTTLS", "250 SIZE 1000"], ["250-AUTH PLAIN LOGIN", "250 SIZE 1000"]],
  ["last", ["250-SIZE 1000", "250 STARTTLS"], ["250-SIZE 1000", "250 AUTH LOGIN PLAIN"]],
  ["alone", ["250 STARTTLS"], ["250 AUTH PLAIN"]],
  ["among others", ["250-DSN", "250-starttls", "250 HELP"], ["250-AUTH=PLAIN", "250-AUTH GSSAPI PLAIN", "250 HELP"]],
])("the SMTP login finds an extension that is listed %s", async (_, plain, secure) => {
  const ehlo = (extensions) => ["> EHLO ...", "< 250-mail.example.org", ...extensions.map((line) => `< ${line}`)];
  const steps = [
    ...["< 220-mail.example.org ESMTP", "< 220 No spam, please"],
    ...[...ehlo(plain), "> STARTTLS", "< 220 Ready", "* starttls"],
    ...[...ehlo(secure), "> AUTH PLAIN ...", "< 235 Accepted"],
    ...["> QUIT", "< 221-Closing", "< 221 Bye"],
  ];
  expect(await verdictAgainst("smtp-login", JOE, steps)).toBe(0);
});

test("the SMTP login fails at a server that does not offer STARTTLS", async () => {
  const steps = ["< 220 Hello", "> EHLO ...", "< 250-mail.example.org", "< 250 AUTH PLAIN"];
  expect(await verdictAgainst("smtp-login", JOE, steps)).toBe(3);
});

test("the IRC login is not put off by a count of 464 users, or by a channel's capitals", async () => {
  const welcome = ["< :irc 001 logger :Welcome", "< :irc 251 logger :There are 464 users"];
  const steps = ["...", "> USER ...", ...welcome, "> JOIN #logs", "< :irc 366 logger #Logs :End of /NAMES list."];
  expect(await verdictAgainst("irc-login", IRC, steps)).toBe(0);
});

needs("inspircd", "atheme-services")("the IRC login joins at InspIRCd, and gives up on a wrong password", async () => {
  const { port } = await inspircd({ limits: 'password="hunter2"', channels: [{ name: "#Logs" }] });
  await logsIn("irc-login", [...IRC, "127.0.0.1", port]);
  const again = [...IRC, "--reconnect", "--script", example("irc-login"), "127.0.0.1", port];
  expect((await binary.run(again, { env: { PASSWORD: "mistaken" } })).code).toBe(3);
});

test("the IMAP login passes over untagged lines, and EXISTS may come at any place", async () => {
  const steps = [
    ...["< * OK Ready", "> a1 STARTTLS", "< * OK Still here", "< a1 OK Begin", "* starttls"],
    ...["> a2 LOGIN ...", "< * CAPABILITY IMAP4rev1", "< a2 OK Logged in"],
    ...["> a3 EXAMINE INBOX", "< * FLAGS ()", "< * 3 EXISTS", "< a3 OK [READ-ONLY] Done"],
    ...["> a4 LOGOUT", "< * BYE", "< a4 OK Done", "* closed"],
  ];
  expect(await verdictAgainst("imap-inbox", JOE, steps)).toBe(0);
});

test("the device login takes its prompts in either case, and after other words", async () => {
  const steps = ["<- Login:", "> joe", "<- joe's password:", "> hunter2", "< Last login: today", "<- joe@router:~$"];
  expect(await verdictAgainst("device-login", JOE, steps)).toBe(0);
});

needs("root", "dovecot")("the IMAP login", async () =>
  logsIn("imap-inbox", [...JOE, ...trust(), "localhost", (await dovecot()).imap]),
);

needs("redis-server")("the Redis check", async () => logsIn("redis-ping", ["127.0.0.1", (await redis()).port]));

test("the device login, at prompts behind a Telnet negotiation", async () => {
  const device = await serve(async (wire) => {
    wire.send(Buffer.from("\xff\xfb\x01Router 1.0\r\n\r\nrouter login: ", "latin1"));
    await wire.hears("joe\n");
    wire.send("joe\r\nPassword: ");
    wire.socket.once("data", (typed) =>
      wire.send(`${typed}` === "hunter2\n" ? "\r\nrouter$ " : "\r\nLogin incorrect\r\n"),
    );
  });
  await logsIn("device-login", [...JOE, "--telnet", ...device.target]);
});

test.each([
  ["smtp-login", JOE],
  ["smtp-mock", []],
  ["imap-inbox", JOE],
  ["irc-login", IRC],
  ["redis-ping", []],
  ["device-login", JOE],
])("%s holds against itself as a mock", async (name, args) => {
  const mock = binary.start(["-l", "--mock", example(name), ...args, ...present(good), "127.0.0.1", 0]);
  const target = [...trust(), "127.0.0.1", await mock.port()];
  const { code } = await binary.run(["--check", example(name), ...args, ...target], { env: { PASSWORD: "hunter2" } });
  expect([code, await mock.exited]).toEqual([0, 0]);
});

async function contented(path, flags, client) {
  const mock = binary.start(["-l", "--mock", path, ...flags, "127.0.0.1", 0]);
  const { code, stdout, stderr } = await new Program(client(await mock.port()), { input: "" }).done();
  expect([code, await mock.exited, stderr + mock.stderr]).toEqual([0, 0, ""]);
  return stdout;
}

needs("swaks")("swaks is content with the SMTP mock", async () => {
  const flags = "--ehlo localhost --tls --auth PLAIN --auth-user joe --auth-password x --quit-after AUTH".split(" ");
  const client = (port) => ["swaks", "--server", `127.0.0.1:${port}`, ...flags];
  expect(await contented(example("smtp-login"), present(good), client)).toContain("235");
});

/** The lines of this text look like SMTP's own, or are not ASCII. */
const BODY = "QUIT\n.\n..\n250 café\n";
const SMTPLIB = `import os, smtplib, sys
from email.message import EmailMessage
mail = EmailMessage()
mail["From"], mail["To"], mail["Subject"] = "app@example.org", "joe@example.org", "Welcome"
mail.set_content(sys.argv[1])
server = smtplib.SMTP(os.environ["CONFAB_HOST"], os.environ["CONFAB_PORT"])
server.send_message(mail)
assert server.quit()[0] == 221`;
const SWAKS = `swaks --server $CONFAB_HOST:$CONFAB_PORT --to joe@example.org --header "Subject: Welcome" --body "$0"`;
const NODEMAILER = `const nodemailer = require("node:module").createRequire(${JSON.stringify(import.meta.path)})("nodemailer");
const transport = nodemailer.createTransport({ host: process.env.CONFAB_HOST, port: process.env.CONFAB_PORT });
transport.sendMail({ from: "app@example.org", to: "joe@example.org", subject: "Welcome", text: process.argv[1] });`;

for (const [client, needed, command] of [
  ["smtplib", "python3", ["python3", "-c", SMTPLIB]],
  ["swaks", "swaks", ["sh", "-c", SWAKS]],
  ["nodemailer", "nodemailer", ["node", "-e", NODEMAILER]],
]) {
  needs(needed)(`smtp-mock takes a mail from ${client}, and the transcript has its subject`, async () => {
    const transcript = tempPath();
    const mock = ["mock", example("smtp-mock"), "-T", transcript, "smtp://127.0.0.1:0"];
    expect(await binary.run([...mock, "--", ...command, BODY])).toMatchObject({ code: 0, stderr: "" });

    const search = (subject) => binary.run(["view", transcript, "--received", "--bare", "-e", `^Subject: ${subject}$`]);
    expect(await search("Welcome")).toMatchObject({ code: 0, stdout: "Subject: Welcome\n" });
    expect(await search("Goodbye")).toMatchObject({ code: 1, stdout: "" });
  });
}

needs("redis-cli")("redis-cli is content with a mock", async () => {
  const path = tempFile("* crlf\n> *2\n> $3\n> GET\n> $...\n> {{key}}\n< +value of {{key}}\n");
  expect(await contented(path, [], (port) => ["redis-cli", "-p", port, "GET", "a"])).toBe("value of a\n");
});

needs("curl")("curl is content with a mock, over TLS", async () => {
  const path = tempFile("> GET /{{page}} HTTP/1.1\n...\n>\n< HTTP/1.1 200 OK\n< Content-Length: 2\n<\n<- {{page}}\n");
  const client = (port) => ["curl", "-sS", "--cacert", tempFile(authority.cert), `https://127.0.0.1:${port}/hi`];
  expect(await contented(path, ["--crlf", "--tls", ...present(good)], client)).toBe("hi");
});

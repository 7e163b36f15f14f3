// How a login reads the answers that are not a plain yes or no, and what it then says.
import { expect, test } from "bun:test";
import { answering } from "../support/answering.ts";
import { readText, tempPath, until } from "../support/basics.ts";
import { binary } from "../support/program.ts";
import { serve } from "../support/servers.ts";

const { run, start } = binary;
const GREETINGS = { smtp: "220 hi", imap: "* OK hi", pop3: "+OK hi", ftp: "220 hi", nntp: "200 hi", nats: "INFO {}" };

/** A server that greets as the scheme's do, and answers by `rules`, in which a newline stands for CR LF. */
function serverOf(scheme, rules) {
  const onWire = (text) => (text ? `${text}\n`.replaceAll("\n", "\r\n") : "");
  return answering(
    onWire(GREETINGS[scheme]),
    rules.map(([pattern, answer]) => [pattern, onWire(answer)]),
  );
}

/** Logs in to such a server. `sent` has the lines that it got. */
async function logIn(scheme, rules, { who = "joe:hunter2", path = "", flags = [] } = {}) {
  const server = await serverOf(scheme, rules);
  const result = await run(["--plaintext-login", ...flags, `${scheme}://${who}@127.0.0.1:${server.port}${path}`]);
  return { ...result, sent: server.wires[0].text.split("\r\n").slice(0, -1) };
}

const refusal = (why) => ({ code: 3, stderr: `confab: the login was refused: ${why}\n` });
const SUCCESS = { code: 0, stderr: "" };
const FTP_USER = [/^USER/, "331 more"];
const EHLO = [/^EHLO/, "250-a\n250 AUTH PLAIN"];

test("FTP is judged by the code of a reply's last line", async () => {
  expect(await logIn("ftp", [FTP_USER, [/^PASS/, "230-Welcome\n5 GB quota\n530 files\n230 ok"]])).toMatchObject(
    SUCCESS,
  );
  expect(await logIn("ftp", [[/^USER/, "232 known by certificate"]])).toMatchObject({ ...SUCCESS, sent: ["USER joe"] });
});

test.each([
  ["ftp", "530-\n Account expired.\n530 Bye", "530 Account expired. Bye"],
  ["ftp", `530-${"banner ".repeat(50)}\n530 Login incorrect`, "530 Login incorrect"],
  ["smtp", "535-Not accepted, see\n535 the help page", "535 Not accepted, see the help page"],
])("a refusal of several lines is quoted with its reason: %s %#", async (scheme, reply, quoted) => {
  expect(await logIn(scheme, [FTP_USER, EHLO, [/^(PASS|AUTH)/, reply]])).toMatchObject(refusal(quoted));
});

const capability = (names) => [/^can/, `* CAPABILITY IMAP4rev1 ${names}\ncan OK`];

test("IMAP uses the mechanism LOGIN only where the command is disabled", async () => {
  const rules = [
    [/^(in AUTHENTICATE LOGIN|am9l)$/, "+ more"],
    [/./, "in OK"],
  ];
  expect(await logIn("imap", [capability("LOGINDISABLED AUTH=LOGIN"), ...rules])).toMatchObject({
    ...SUCCESS,
    sent: ["can CAPABILITY", "in AUTHENTICATE LOGIN", "am9l", "aHVudGVyMg=="],
  });
  const { sent } = await logIn("imap", [capability("AUTH=LOGIN"), ...rules]);
  expect(sent).toEqual(["can CAPABILITY", 'in LOGIN "joe" "hunter2"']);
});

test.each([
  ["the login failed: can BAD what", [[/^can/, "can BAD what"]]],
  ["the server turned us away: * BYE early", [[/^can/, "* BYE early"]]],
  ["the server turned us away: * BYE at LOGIN", [capability(""), [/^in/, "* BYE at LOGIN"]]],
  ["the server turned us away: * BYE in SASL", [capability("AUTH=PLAIN"), [/^in/, "+ "], [/./, "* BYE in SASL"]]],
])("IMAP does not wait for the timeout: %s", async (message, rules) => {
  expect(await logIn("imap", rules)).toMatchObject({ code: 3, stderr: `confab: ${message}\n` });
});

test("IMAP sends literals after a BAD for quoted text that is not ASCII, and masks them", async () => {
  const rules = [capability(""), [/"/, "in BAD 8-bit"], [/\}$/, "+ go"], [/./, "in OK"]];
  const log = tempPath();
  const result = await logIn("imap", rules, { who: "joé:sékret", flags: ["-T", log] });
  expect(result).toMatchObject(SUCCESS);
  expect(result.sent.slice(1)).toEqual(['in LOGIN "joé" "sékret"', "in LOGIN {4}", "joé {7}", "sékret"]);
  expect(result.stdout + readText(log)).not.toContain("kret");

  const inLatin1 = await logIn("imap", rules, { who: "joé:sékret", flags: ["-E", "latin1"] });
  expect(inLatin1.sent.slice(2, 4)).toEqual(["in LOGIN {3}", expect.stringMatching(/ \{6\}$/)]);
  expect(await logIn("imap", rules)).toMatchObject(refusal("in BAD 8-bit"));
});

const capa = (names) => [/^CAPA/, `+OK\n${names}\n.`];
const POP3_USER = [/^USER/, "+OK"];
const NNTP_USER = [/^AUTHINFO USER/, "381 more"];
const WORKING = {
  smtp: [EHLO, [/./, "235 in"]],
  imap: [capability(""), [/./, "in OK"]],
  pop3: [capa("USER"), [/./, "+OK"]],
  ftp: [[/./, "230 in"]],
  nntp: [[/./, "281 in"]],
  redis: [[/./, "+OK"]],
  nats: [[/./, "+OK"]],
};

/** Logs in once, loses the connection, and from then on meets a server that answers by `rules`. */
async function afterWorking(scheme, rules) {
  const [working, refusing] = [await serverOf(scheme, WORKING[scheme]), await serverOf(scheme, rules)];
  const front = await serve(({ socket }) => {
    const { server } = front.wires.length === 1 ? working : refusing;
    server.emit("connection", socket);
  });
  const url = `${scheme}://joe:hunter2@127.0.0.1:${front.port}`;
  const confab = start(["--plaintext-login", "--reconnect", "--reconnect-delay", "5ms", url]);
  confab.write("NOOP\n");
  const wire = await front.next();
  await wire.hears("NOOP");
  wire.socket.end();
  return { confab, refusing };
}

test.each([
  ["pop3", "-ERR no backend", [capa("USER\nAUTH-RESP-CODE"), POP3_USER]],
  ["pop3", "-ERR maildrop already locked", [capa("USER"), POP3_USER]],
  ["pop3", "-ERR Unable to lock maildrop", [capa("USER"), POP3_USER]],
  ["ftp", "530 too many users", []],
  ["ftp", "332 need an account", [FTP_USER]],
  ["imap", "in NO [SERVERBUG] oops", [capability("")]],
  ["imap", "in BAD what", [capability("")]],
  ["imap", "in NO not now", [capability("AUTH=PLAIN")]],
  ["imap", "it offers no mechanism", [capability("LOGINDISABLED")]],
  ["smtp", "500 what", [EHLO]],
  ["smtp", "504 no such mechanism", [EHLO]],
  ["smtp", "538 needs encryption", [EHLO]],
  ["smtp", "432 needs a transition", [EHLO]],
  ["smtp", "it offers GSSAPI", [[/^EHLO/, "250-a\n250 AUTH GSSAPI"]]],
  ["nntp", "483 needs TLS", []],
  ["nntp", "502 unavailable", [NNTP_USER]],
  ["redis", "-DENIED protected mode", []],
  ["nats", "-ERR 'Authorization Timeout'", []],
])("%s: %s is exit 3 at first, but does not end a run that has worked", async (scheme, answer, earlier) => {
  const rules = [...earlier, [/./, answer]];
  expect(await logIn(scheme, rules)).toMatchObject({ code: 3, stderr: expect.stringContaining(answer) });
  const { refusing } = await afterWorking(scheme, rules);
  await until(() => refusing.wires.length > 1);
});

test.each([
  ["pop3", "-ERR [AUTH] wrong", [capa("USER\nAUTH-RESP-CODE"), POP3_USER]],
  ["pop3", "-ERR wrong", [capa("USER"), POP3_USER]],
  ["ftp", "530 wrong", [FTP_USER]],
  ["imap", "in NO wrong", [capability("AUTH=PLAIN"), [/^in/, "+ "]]],
  ["smtp", "535 wrong", [EHLO]],
  ["nntp", "481 wrong", [NNTP_USER]],
  ["redis", "-WRONGPASS wrong", []],
  ["nats", "-ERR 'Authorization Violation'", []],
])("%s: %s ends even a run that has worked", async (scheme, answer, earlier) => {
  const { confab, refusing } = await afterWorking(scheme, [...earlier, [/./, answer]]);
  expect([(await confab.done()).code, refusing.wires.length]).toEqual([3, 1]);
});

test("--reconnect does not wait out a refusal of the first login", async () => {
  const result = await logIn("ftp", [[/./, "530 not here"]], { flags: ["--reconnect"] });
  expect(result).toMatchObject(refusal("530 not here"));
});

test("a refused SELECT names the database, and not the login", async () => {
  const rules = [
    [/^AUTH/, "+OK"],
    [/^SELECT/, "-ERR DB index is out of range"],
  ];
  expect(await logIn("redis", rules, { who: "hunter2", path: "/99" })).toMatchObject({
    code: 3,
    stderr: "confab: database 99 was refused: -ERR DB index is out of range\n",
  });
});

const TRY_TLS = "; it may offer more under TLS, so try without --plaintext-login";
test.each([
  ["smtp", [/^EHLO/, "250-a\n250 STARTTLS"], [], "PLAIN or LOGIN", TRY_TLS],
  ["smtp", [/^EHLO/, "250 a"], [], "PLAIN or LOGIN", ""],
  ["imap", capability("STARTTLS LOGINDISABLED"), [], "PLAIN or LOGIN", TRY_TLS],
  ["pop3", capa("STLS"), ["--auth", "plain"], "PLAIN", TRY_TLS],
])("with no mechanism, %s advises TLS if the server has it: %#", async (scheme, rule, flags, needed, advice) => {
  const why = `the server does not offer ${needed}; it offers no mechanism${advice}`;
  expect(await logIn(scheme, [rule], { flags })).toMatchObject(refusal(why));
});

test("advice after a server's sentence does not double its punctuation", async () => {
  const { stderr } = await logIn("redis", [[/./, "-WRONGPASS user is disabled."]], { who: "mistaken" });
  expect(stderr).toContain("is disabled; the word before the @");
  const { port } = await serverOf("ftp", [[/./, "500 Unknown command."]]);
  expect((await run([`ftp://joe:hunter2@127.0.0.1:${port}`])).stderr).toContain("command; the password was not sent");
});

test("SMTP sends a response that is over the limit by itself, but only after a 500", async () => {
  // With these passwords, the line of the command has 509 and 513 bytes.
  const [fitting, long] = ["p".repeat(367), "p".repeat(368)];
  const proof = (password) => Buffer.from(`\0joe\0${password}`).toBase64();
  const strict = [EHLO, [/^AUTH PLAIN$/, "334 "], [/^AUTH/, "500 too long"], [/./, "235 in"]];
  const retried = await logIn("smtp", strict, { who: `joe:${long}` });
  expect([retried.code, ...retried.sent.slice(1)]).toEqual([0, `AUTH PLAIN ${proof(long)}`, "AUTH PLAIN", proof(long)]);
  expect(retried.stdout).not.toContain("cHBw");

  expect(await logIn("smtp", strict, { who: `joe:${fitting}` })).toMatchObject(refusal("500 too long"));
  const lenient = await logIn("smtp", WORKING.smtp, { who: `joe:${long}` });
  expect([lenient.code, ...lenient.sent.slice(1)]).toEqual([0, `AUTH PLAIN ${proof(long)}`]);
});

test("POP3 tries the mechanism LOGIN when a USER that was not listed is refused", async () => {
  const rules = [
    [/^USER/, "-ERR no"],
    [/^(AUTH LOGIN|am9l)$/, "+ more"],
    [/./, "+OK"],
  ];
  expect(await logIn("pop3", [capa("SASL LOGIN"), ...rules])).toMatchObject({
    ...SUCCESS,
    sent: ["CAPA", "USER joe", "AUTH LOGIN", "am9l", "aHVudGVyMg=="],
  });
  expect(await logIn("pop3", [capa("USER\nSASL LOGIN"), ...rules])).toMatchObject(refusal("-ERR no"));
  const wrongPassword = await logIn("pop3", [capa("SASL LOGIN"), POP3_USER, [/./, "-ERR wrong"]]);
  expect(wrongPassword).toMatchObject({ code: 3, sent: ["CAPA", "USER joe", "PASS hunter2"] });
});

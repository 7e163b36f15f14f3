// How a login reads the answers that are not a plain yes or no, and what it then says.
import { expect, test } from "bun:test";
import { answering } from "../support/answering.ts";
import { readText, tempPath } from "../support/basics.ts";
import { binary } from "../support/program.ts";

const { run } = binary;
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

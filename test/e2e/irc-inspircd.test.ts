// What only a strict server with real services can show: its limit on floods, its certificates, and its channels for accounts.
import { expect } from "bun:test";
import { readText, tempFile, tempPath } from "../support/basics.ts";
import { good, present, stranger, trust } from "../support/certificates.ts";
import { inspircd } from "../support/irc-servers.ts";
import { needs } from "../support/needs.ts";
import { binary } from "../support/program.ts";

const { run, start } = binary;
const withInspircd = needs("inspircd", "atheme-services");

/** Without fake lag, InspIRCd does not slow a client down, but closes one that is ten commands ahead of one a second. */
const STRICT = 'fakelag="no" threshold="10" commandrate="1000"';
const messages = (count) => Array.from({ length: count }, (_, index) => `PRIVMSG #ops :line ${index + 1}\n`).join("");

withInspircd("twelve piped messages with -d 0 are a flood, which is exit 1 with the server's reason", async () => {
  const { port } = await inspircd({ limits: STRICT });
  const { code, stderr } = await run(["-d", 0, `irc://bot@127.0.0.1:${port}/#ops`], { input: `${messages(12)}QUIT\n` });
  expect([code, stderr]).toEqual([1, expect.stringMatching(/Excess Flood.*may not have read the last 12 piped lines/)]);
});

withInspircd("at the default pace, the same twelve all arrive", async () => {
  const { port } = await inspircd({ limits: STRICT });
  const reader = start([`irc://ann@127.0.0.1:${port}/#ops`]);
  await reader.says("366 ann #ops");
  const sent = await run([`irc://bot@127.0.0.1:${port}/#ops`], { input: `${messages(12)}QUIT\n` });
  expect(sent).toMatchObject({ code: 0, stderr: "" });
  await reader.says(/:bot\S* QUIT/);
  expect(reader.stdout.match(/PRIVMSG .*\n/g).join("")).toBe(messages(12));
});

withInspircd("--auth external logs in with a certificate that Atheme knows, and another is exit 3", async () => {
  const { tlsPort } = await inspircd();
  const url = `ircs://joe@127.0.0.1:${tlsPort}`;
  const logIn = (identity) => run([...trust(), "--auth", "external", ...present(identity), url], { input: "QUIT\n" });
  expect(await logIn(good)).toMatchObject({ code: 0, stdout: expect.stringContaining("now logged in as joe") });
  expect(await logIn(stranger)).toMatchObject({ code: 3, stderr: expect.stringContaining("904") });
});

withInspircd("a channel for accounts only is joined as soon as a script has identified to NickServ", async () => {
  const { port } = await inspircd({ channels: [{ name: "#ops", modes: "R" }] });
  const [script, log] = [tempFile("> PRIVMSG NickServ :IDENTIFY {{$PASSWORD}}\n"), tempPath()];
  // With so long a delay, only the login to the account can bring on the second JOIN.
  const flags = ["--reconnect", "--reconnect-delay", "1h", "--script", script, "-T", log];
  const confab = start([...flags, `irc://joe@127.0.0.1:${port}/#ops`], { env: { PASSWORD: "hunter2" } });
  await confab.says("366 joe #ops");
  await confab.says("joined #ops after");
  expect(confab.stdout).toMatch(/ 477 joe #ops .* 900 joe .* 366 joe #ops/s);
  confab.child.kill();
  await confab.exited;
  expect(confab.stdout + confab.stderr + readText(log)).not.toContain("hunter2");
});

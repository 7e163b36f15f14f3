// An IRC login that lasts: through refusals, kicks, floods and silence. The soak tries the same against real servers.
import { expect, test } from "bun:test";
import { readText, tempFile, tempPath, until } from "../support/basics.ts";
import { filesOf, good, trust } from "../support/certificates.ts";
import { ngircd } from "../support/irc-servers.ts";
import { needs } from "../support/needs.ts";
import { binary } from "../support/program.ts";
import { ctrl } from "../support/pty.ts";
import { serve } from "../support/servers.ts";

const { run, start, terminal } = binary;
const QUICKLY = ["--reconnect", "--reconnect-delay", "2ms"];
const WELCOME = ":s 001 joe :Welcome";

/** A server with SASL. `answersOf(n)` gives the rules that come first on its nth connection, as [pattern, answer]. */
async function ircServer(answersOf = () => [], options = {}) {
  const server = await serve((wire) => {
    const rules = [
      ...answersOf(server.wires.length),
      [/^CAP REQ/, ":s CAP * ACK :sasl"],
      [/^AUTHENTICATE (?:PLAIN|EXTERNAL)/, "AUTHENTICATE +"],
      [/^AUTHENTICATE/, ":s 900 joe * joe :Logged in\r\n:s 903 joe :Success"],
      [/^CAP END/, WELCOME],
      [/^USER/, () => (wire.text.includes("CAP REQ") ? "" : WELCOME)],
      [/^JOIN/, (line) => `:joe!j@h ${line}`],
      [/^QUIT/, "ERROR :Closing link: (j@h) [Client exited]"],
    ];
    let taken = 0;
    wire.socket.on("data", () => {
      const lines = wire.text.split("\r\n").slice(0, -1);
      for (const line of lines.slice(taken)) {
        const rule = rules.find(([pattern]) => pattern.test(line))?.[1] ?? "";
        const answer = typeof rule === "function" ? rule(line) : rule;
        if (answer) wire.send(`${answer}\r\n`);
        if (answer.includes("ERROR")) wire.socket.end();
      }
      taken = lines.length;
    });
  }, options);
  return { ...server, url: (who = "joe") => `irc${options.secure ? "s" : ""}://${who}@localhost:${server.port}/#ops` };
}

const RESTART = [/^JOIN/, "ERROR :Server going down"];
const NOT_NOW = {
  "no SASL yet": [/^CAP REQ/, ":s CAP * NAK :sasl"],
  "SASL that fails before the password": [/^AUTHENTICATE PLAIN/, ":s 904 joe :SASL authentication failed"],
  "SASL that is aborted": [/^AUTHENTICATE \w{9}/, ":s 906 joe :SASL authentication aborted"],
  "a welcome with no SASL": [/^CAP REQ/, WELCOME],
  "a ban": [/^CAP END/, ":s 465 joe :You are banned for a minute"],
  "a host that is not let in": [/^CAP END/, ":s 463 joe :Your host isn't among the privileged"],
  "a refused USER": [/^CAP END/, ":s 461 joe USER :Your username is not valid"],
};

test.each(Object.keys(NOT_NOW))("%s ends a first login, and is waited out once one has worked", async (name) => {
  const fresh = await ircServer(() => [NOT_NOW[name]]);
  expect([(await run([...QUICKLY, fresh.url("joe:hunter2")])).code, fresh.wires.length]).toEqual([3, 1]);

  const server = await ircServer((count) => (count === 1 ? [RESTART] : count <= 7 ? [NOT_NOW[name]] : []));
  const confab = start([...QUICKLY, server.url("joe:hunter2")], { stdout: "ignore" });
  await confab.says("connected again");
  expect(confab.stderr.split("\n")).toEqual([
    'confab: connection lost: the server closed it with "Server going down"; reconnecting',
    expect.stringContaining("the login"),
    expect.stringMatching(/^confab: connected again after [\d.]+ m?s$/),
    "",
  ]);
});

test("a 461 for a line that is not the login's own does not end it", async () => {
  const server = await ircServer(() => [[/^NICK/, ":s 461 * PONG :Not enough parameters"]]);
  expect(await run([server.url()], { input: "QUIT\n" })).toMatchObject({ code: 0, stderr: "" });
});

test("a nick that services hold after a restart is replaced, where a first login would fail", async () => {
  const held = [/^NICK joe$/, ":s 432 * joe :Held by services"];
  expect((await run([...QUICKLY, (await ircServer(() => [held])).url()])).code).toBe(3);
  const server = await ircServer((count) =>
    count === 1 ? [RESTART] : [held, [/^USER/, ""], [/^NICK/, ":s 001 joe_ :Hi"]],
  );
  await start([...QUICKLY, server.url()]).says("< :s 001 joe_");
  expect(server.wires.length).toBe(2);
});

test("a password that used to work is tried three more times, and then ends the run", async () => {
  const wrong = [/^AUTHENTICATE \w{9}/, ":s 904 joe :SASL authentication failed"];
  const server = await ircServer((count) => (count === 1 ? [RESTART] : [wrong]));
  const { code, stdout, stderr } = await run([...QUICKLY, server.url("joe:hunter2")]);
  expect([code, stdout.match(/(?<=Reconnecting in )\d+/g).slice(1)]).toEqual([3, ["120", "240", "480"]]);
  expect(stderr.split("\n").slice(1, -2)).toEqual([
    expect.stringContaining("the login was refused"),
    "confab: the password has worked before, so confab tries it 3 more times, first in 120 ms, and then gives up",
  ]);
  expect(stderr).toMatch(/giving up: the login was refused: .*904.*\n$/);
});

test("a server that has gone silent is pinged and given up, with no --ping", async () => {
  const server = await ircServer();
  const { code, stderr } = await run(["--ping-interval", "50ms", server.url()]);
  expect([code, stderr, server.wires[0].text]).toEqual([
    1,
    expect.stringContaining("dead link"),
    expect.stringMatching(/JOIN #ops\r\nPING :confab\r\n$/),
  ]);
});

needs("ngircd")("it comes back to its channels after a kick and after a restart, and shows no key", async () => {
  const [server, log] = [await ngircd({ password: "" }), tempPath()];
  const url = (nick, channels) => `irc://${nick}@127.0.0.1:${server.port}/${channels}`;
  const owner = start(["-d", 0, url("ann", "#ops,#keyed")]);
  owner.write("MODE #keyed +k sesame-1\n");
  await owner.says(/< :ann\S* MODE #keyed/);

  const logger = start([...QUICKLY, "-T", log, url("log|bot", "#ops,#left")]);
  logger.write("JOIN #keyed sesame-1\nPART #left\n");
  await logger.says("366 log|bot #keyed");
  owner.write("KICK #keyed log|bot :out you go\n");
  await logger.says(/kicked from #keyed by ann: out you go\n.*joined #keyed after/);

  await server.restart();
  await logger.says(/connected again/);
  await until(() => logger.stdout.split("366 log|bot #keyed").length === 4);
  expect(logger.stdout.match(/^> JOIN .*/gm).slice(-2)).toEqual(["> JOIN #ops", "> JOIN #keyed ********"]);
  expect(logger.stdout + logger.stderr + readText(log)).not.toContain("sesame");
});

test("a channel that needs an account is joined as soon as a script has logged in", async () => {
  let identified = false;
  const identify = () => {
    identified = true;
    return ":s 900 joe joe!j@h joe :Logged in";
  };
  const server = await ircServer(() => [
    [/^JOIN/, (line) => (identified ? `:joe!j@h ${line}` : ":s 477 joe #ops :You need an account")],
    [/IDENTIFY/, identify],
  ]);
  const script = tempFile("> PRIVMSG NickServ :IDENTIFY {{$PASSWORD}}\n");
  const flags = ["--reconnect", "--reconnect-delay", "1h", "--script", script];
  const confab = start([...flags, server.url()], { env: { PASSWORD: "hunter2" } });
  await confab.says("joined #ops after");
  expect(confab.stderr).toContain("refused the channel #ops: You need an account");
});

test("a kick is seen behind a change of nick in the same read, whatever the encoding of its reason", async () => {
  const server = await ircServer();
  const confab = start([...QUICKLY, server.url().replace("#ops", "#é")]);
  const wire = await server.next();
  await confab.says("< :joe!j@h JOIN #é");
  const renamed = Buffer.from(":joe!j@h NICK Guest7\r\n:Guest7!j@h PART #é :");
  await wire.send(Buffer.concat([renamed, Buffer.from("d\xe9gage\r\n", "latin1")]));
  await until(() => wire.text.split("JOIN #é").length === 3);
  expect(confab.stderr).toContain("removed from #é");
});

test("piped lines go five at once and then slowly, a PONG passes them, and -d 0 sends all", async () => {
  const input = "PRIVMSG #ops :hi\n".repeat(12);
  const server = await ircServer();
  start([server.url()], { input });
  const wire = await server.next();
  await wire.hears(":hi\r\n".concat("PRIVMSG #ops :hi\r\n".repeat(4)));
  await wire.send("PING :now\r\n");
  await wire.hears("PONG :now");
  expect(wire.text.split("PONG")[0].match(/PRIVMSG/g).length).toBeLessThan(12);

  expect(await run(["-d", 0, server.url()], { input: `${input.repeat(10)}QUIT\n` })).toMatchObject({
    code: 0,
    stderr: "",
  });
});

test("to be thrown out while piped lines may be unread is exit 1, though a QUIT was sent", async () => {
  const server = await ircServer(() => [[/^QUIT/, "ERROR :Closing link: (j@h) [Excess Flood]"]]);
  const { code, stderr } = await run([server.url()], { input: "PRIVMSG #ops :a\nPRIVMSG #ops :b\nQUIT\n" });
  expect([code, stderr]).toEqual([
    1,
    expect.stringMatching(/Excess Flood\]", and may not have read the last 2 piped lines/),
  ]);
});

needs("ngircd")("--fail reports an error to a piped line, with or without a login", async () => {
  const { port } = await ngircd({ password: "" });
  const fails = (url, input) => run(["--fail", url], { input });
  expect(await fails(`irc://joe@127.0.0.1:${port}/#ops`, "PRIVMSG #ops :hi\nQUIT\n")).toMatchObject({ code: 0 });
  const refused = { code: 3, stderr: expect.stringMatching(/refused 1 request with ".* 401 \w+ nobody/) };
  expect(await fails(`irc://ann@127.0.0.1:${port}`, "PRIVMSG nobody :hi\nQUIT\n")).toMatchObject(refused);
  expect(await fails(`irc://127.0.0.1:${port}`, "NICK a\nUSER a 0 * a\nPRIVMSG nobody :hi\nQUIT\n")).toMatchObject(
    refused,
  );
});

needs("ngircd")("--auth pass sends the server's password, and a wrong one is not tried again", async () => {
  const url = (password) => `irc://joe:${password}@127.0.0.1:${port}`;
  const { port } = await ngircd();
  const { code, stdout } = await run(["--auth", "pass", "--nick", "bot}}", url("hunter2")], { input: "QUIT\n" });
  expect([code, stdout]).toEqual([
    0,
    expect.stringContaining("> PASS ********\n> NICK bot}}\n> USER joe 0 * :bot}}\n"),
  ]);
  expect((await run([...QUICKLY, "--auth", "pass", url("mistaken")])).code).toBe(3);
});

test("--auth external logs in with the certificate, and --nick leaves the account as it is", async () => {
  const server = await ircServer(undefined, { secure: { ...good, requestCert: true, rejectUnauthorized: false } });
  const { cert, key } = filesOf(good);
  await run([...trust(), "--auth", "external", "--cert", cert, "--key", key, server.url()], { input: "QUIT\n" });
  expect(server.wires[0].text).toContain("AUTHENTICATE EXTERNAL\r\nAUTHENTICATE +\r\nCAP END");
  await run([...trust(), "--nick", "bot", server.url("joe:hunter2")], { input: "QUIT\n" });
  expect(server.wires[1].text).toMatch(new RegExp(`NICK bot\r[^]*${Buffer.from("joe\0joe\0hunter2").toBase64()}`));
});

test.each([
  ["--nick bot irc://localhost", "--nick needs a URL with a user"],
  ["--nick bot redis://joe:x@localhost", "--nick is for irc"],
  ["--auth pass redis://joe:x@localhost", "--auth pass cannot be used with redis://"],
  ["--auth external ircs://joe@localhost", "--auth external needs --cert"],
  ["--auth pass irc://joe@localhost", "set CONFAB_PASSWORD"],
])("%s is refused", async (line, message) => {
  expect(await run(line.split(" "))).toMatchObject({ code: 2, stderr: expect.stringContaining(message) });
});

test("at the prompt, a prefix does not send a password to the channel, and status shows the channels", async () => {
  const [log, history] = [tempPath(), tempPath()];
  const server = await ircServer(() => [[/^JOIN #closed/, ":s 473 joe #closed :Invite only"]]);
  const pty = terminal(["-T", log, "--history", history, server.url("joe:hunter2")]);
  const wire = await server.next();
  await pty.shows("< :joe!j@h JOIN #ops");
  await pty.prompt();
  pty.type(`${ctrl("]")}prefix PRIVMSG #ops :\r/msg NickServ identify swordfish\r`);
  await pty.shows("the line was not sent");
  pty.type(`${ctrl("]")}raw JOIN #closed\rhello\r`);
  await wire.hears("JOIN #closed\r\nPRIVMSG #ops :hello\r\n");
  await pty.shows("refused the channel #closed");
  pty.type(`${ctrl("]")}status\r`);
  for (const line of ["Nick joe; logged in to the account joe", "#ops: joined", "#closed: waiting; the server refused"])
    await pty.shows(line);
  pty.type(ctrl("d"));
  await pty.exited;
  expect(wire.text + readText(log) + readText(history)).not.toContain("swordfish");
});

test("a long outage is two lines on stderr, and one for each different cause", async () => {
  const server = await serve(({ socket }) => {
    if (server.wires.length > 1 && server.wires.length < 12) socket.resetAndDestroy();
    else socket.write("hello\n");
  });
  const confab = start(["--reconnect", "--reconnect-delay", "1ms", ...server.target], { stdout: "ignore" });
  (await server.next()).socket.end();
  await confab.says(/connected (?:again )?after/);
  expect(confab.stderr).toStartWith("confab: connection lost: the server closed it; reconnecting\n");
  expect(confab.stderr.split("\n").length).toBeLessThan(7);
});

test("a key that the server tells is masked from its first sight, and the rest of the line is not", async () => {
  const told = [
    ":op!o@h MODE #ops +k :«sesame1»",
    ":op!o@h MODE #ops -k+ok «sesame1» alice «ab»",
    "@time=1 :s 324 joe #ops +klnt «sesame2» :50",
    ":s 324 joe #ops +fk «5:3» «sesame3»",
    ":op!o@h MODE #ops +o kim",
    ":op!o@h PRIVMSG #ops :MODE #ops +k word",
  ].join("\r\n");
  const [log, dump] = [tempPath(), tempPath()];
  const server = await ircServer(() => [[/^JOIN/, told.replace(/[«»]/g, "")]]);
  const { stdout } = await run(["-T", log, "-o", dump, server.url()], { input: "QUIT\n" });
  const masked = told.replace(/«.*?»/g, "********");
  expect(stdout).toContain(masked.replaceAll("\r\n", "\n< "));
  expect(readText(dump)).toContain(masked);
  expect(readText(log)).not.toContain("sesame");
});

test("pasted lines that are still waiting are counted, at a lost connection and again at Ctrl-D", async () => {
  const server = await ircServer();
  const pty = terminal([...QUICKLY, "-d", "1h", server.url()]);
  const first = await server.next();
  await pty.shows("< :joe!j@h JOIN #ops");
  await pty.prompt();
  pty.type(`${"AWAY :one\r".repeat(4)}${ctrl("]")}status\r`);
  await pty.shows("#ops: joined");
  first.socket.end();
  await pty.shows("3 typed lines were not sent");

  const second = await server.next();
  await second.hears("JOIN #ops");
  await second.send(":s NOTICE joe :back again\r\n");
  await pty.shows("back again");
  pty.type("AWAY :two\r".repeat(15));
  await second.hears("AWAY :two");
  pty.type(ctrl("d"));
  await pty.shows("14 typed lines were not sent");
});

test("a piped line that is too long gets a warning, and so do the lines after QUIT", async () => {
  const server = await ircServer(() => [
    [/^(?:JOIN|QUIT)/, ""],
    [/:last/, "ERROR :Closing connection"],
  ]);
  const input = `PRIVMSG #ops :${"x".repeat(497)}\nQUIT\nPRIVMSG #ops :late\n\nPRIVMSG #ops :last\n`;
  expect((await run([server.url()], { input })).stderr.split("\n")).toEqual([
    "confab: warning: a line is too long for IRC, and the server may cut it after 510 bytes",
    "confab: warning: 2 lines came after QUIT, where a server stops reading",
    "",
  ]);
});

test("a server that has been logged in to earns no advice to give --auth pass or --tls", async () => {
  const reset = () => {
    server.wires.at(-1).socket.resetAndDestroy();
    return "";
  };
  const troubles = [[RESTART], [NOT_NOW["no SASL yet"]], [[/^(?:CAP|NICK|USER)/, reset]]];
  const server = await ircServer((count) => troubles[count - 1] ?? []);
  const confab = start([...QUICKLY, server.url("joe:hunter2")], { stdout: "ignore" });
  await confab.says("connected again");
  expect(confab.stderr).toContain("the server has no SASL now\n");
  expect(confab.stderr).toContain("connection reset");
  expect(confab.stderr).not.toContain("--tls");
});

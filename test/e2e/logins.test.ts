// A URL logs in, to real servers where Debian has one.
import { expect, test } from "bun:test";
import { answering } from "../support/answering.ts";
import { dataOf, events, readText, tempFile, tempPath, until } from "../support/basics.ts";
import { trust } from "../support/certificates.ts";
import { inspircd, ngircd } from "../support/irc-servers.ts";
import { needs } from "../support/needs.ts";
import { dovecot, ftpWithTls, redis, smtp } from "../support/peers.ts";
import { binary, Program } from "../support/program.ts";
import { ctrl } from "../support/pty.ts";
import { serve } from "../support/servers.ts";

const { run, start, terminal } = binary;
const QUICKLY = ["--reconnect", "--reconnect-delay", "5ms"];

for (const [scheme, wanted, portOf, input, reply] of [
  ["redis", ["redis-server"], async () => (await redis()).port, "PING", /^\+PONG\n$/],
  ["smtp", ["aiosmtpd"], async () => (await smtp()).port, "NOOP", /^250 OK\n$/],
  ["imap", ["dovecot", "root"], async () => (await dovecot()).imap, "a CREATE b", /^a OK .*\n$/],
  ["pop3", ["dovecot", "root"], async () => (await dovecot()).pop3, "STAT", /^\+OK 0 0\n$/],
  ["ftp", ["pyftpdlib"], ftpWithTls, "PWD", /^257 "\/".*\n$/],
])
  needs(...wanted)(`${scheme}:// logs in, shows no password, and does not try a wrong one again`, async () => {
    const [port, log, user] = [await portOf(), tempPath(), scheme === "redis" ? "default" : "joe"];
    const flags = (password) => [
      ...(scheme === "redis" ? [] : trust()),
      `${scheme}://${user}${password}@localhost:${port}`,
    ];
    const good = await run(["--bare", "-T", log, ...flags(":hunter%32")], { input: `${input}\n` });
    expect(good).toEqual({ code: 0, stdout: expect.stringMatching(reply), stderr: "" });
    expect(readText(log)).toContain("********");
    expect(readText(log)).not.toMatch(/hunter|aHVudGVy|h1bnRlc|odW50ZX/);
    expect((await run(flags(""), { env: { CONFAB_PASSWORD: "hunter2" } })).code).toBe(0);
    const bad = await run([...QUICKLY, ...flags(":mistaken")]);
    expect([bad.code, bad.stderr, bad.stdout.includes("Reconnecting")]).toEqual([
      3,
      expect.stringContaining("refused"),
      false,
    ]);
  });

needs("redis-server")("redis:// selects a database, and logs in before a check's script", async () => {
  const url = `redis://:hunter2@127.0.0.1:${(await redis()).port}`;
  expect((await run(["--bare", `${url}/3`], { input: "CLIENT INFO\n" })).stdout).toContain(" db=3 ");
  expect((await run(["check", tempFile("> PING\n< +PONG\n"), url])).code).toBe(0);
  expect([(await run([`${url}/99`])).code, (await run([`${url}/x`])).code]).toEqual([3, 2]);
});

test("--retry-for tries a busy server again, but not a refused password", async () => {
  const answers = ["-LOADING wait", "-WRONGPASS no"];
  const server = await serve((wire) => wire.hears("AUTH").then(() => wire.send(`${answers.shift()}\r\n`)));
  const url = `redis://:hunter2@127.0.0.1:${server.port}`;
  const { code } = await run(["check", "--retry-for", "1h", tempFile("> PING\n< +PONG\n"), url]);
  expect([code, server.wires.length]).toEqual([3, 2]);
});

needs("ngircd")("irc:// takes another nick if it must, and joins again after a reconnect", async () => {
  const server = await ngircd({ password: "" });
  const url = `irc://logger@127.0.0.1:${server.port}/#ops,dev`;
  await start([url]).says("366 logger #dev");
  const second = start([...QUICKLY, url]);
  await second.says("366 logger_ #ops");
  await server.restart();
  await second.says("366 logger #dev");
  const refused = await run([url.replace("logger", "other:hunter2")]);
  expect([refused.code, refused.stderr]).toEqual([3, expect.stringContaining("no SASL")]);
});

needs("ngircd")("irc:// warns of each channel that is refused, and goes on with the others", async () => {
  const { port } = await ngircd({ password: "" });
  const owner = start([`irc://ann@127.0.0.1:${port}/#keyed,#invited`]);
  owner.write("MODE #keyed +k word\nMODE #invited +i\n");
  await owner.says(/< :ann\S* MODE #invited/);
  for (const script of [[], ["--script", tempFile("...\n< ... 366 ... #open ...\n")]]) {
    const logger = await run([...script, `irc://logger@127.0.0.1:${port}/#keyed,#invited,#open`], { input: "QUIT\n" });
    expect([logger.code, logger.stdout]).toEqual([0, expect.stringMatching(/366 logger_? #open/)]);
    expect(logger.stderr).toMatch(/^.*refused the channel #keyed: .*\+k.*\n.*refused the channel #invited: .*\+i.*\n$/);
  }
});

test("any error about a channel that is not yet joined is its refusal, and the reason stays text", async () => {
  const server = await answering("", [
    [/^USER/, ":s 001 joe :Welcome\r\n"],
    [
      /^JOIN/,
      ":joe JOIN :#OK\r\n:s 403 joe #ok :gone\r\n:s 403 joe #else :none\r\n:s 926 joe #Ops :\x1b]0;title\x07banned\r\n",
    ],
  ]);
  const confab = start([`irc://joe@127.0.0.1:${server.port}/#ok,#ops`]);
  await until(() => confab.stderr.endsWith("banned\n"));
  expect(confab.stderr).toBe("confab: warning: the server refused the channel #Ops: ^[]0;title^Gbanned\n");
});

needs("ngircd")("irc:// joins more channels than fit in a line", async () => {
  const channels = Array.from({ length: 10 }, (_, index) => `#${"é".repeat(20)}-channel${index}`);
  const url = `irc://logger@127.0.0.1:${(await ngircd({ password: "" })).port}/`;
  const { stdout } = await run([url + channels], { input: "QUIT\n" });
  expect(stdout.match(/(?<= 366 logger )\S+/g)).toEqual(channels);
  expect((await run([url + "x".repeat(600)])).code).toBe(2);
});

needs("inspircd", "atheme-services")("irc:// logs in to an account with SASL, or is refused once", async () => {
  const [{ port }, log] = [await inspircd(), tempPath()];
  const urlWith = (password) => `irc://joe:${password}@127.0.0.1:${port}/#ops`;
  const bad = await run([...QUICKLY, urlWith("mistaken")]);
  expect([bad.code, bad.stderr]).toEqual([3, expect.stringContaining("904 joe :SASL authentication failed")]);
  const good = start(["-T", log, urlWith("hunter2")]);
  await good.says("366 joe #ops");
  expect(good.stdout).toContain("You are now logged in as joe");
  await until(() => readText(log).includes("366 joe #ops"));
  expect(good.stdout + readText(log)).not.toMatch(/hunter|aHVudGVy|h1bnRlc|odW50ZX/);
});

test("irc:// with a password uses SASL, as IRCv3 says, and --bare keeps what comes with the welcome", async () => {
  const long = "p".repeat(292);
  const proof = (password) => Buffer.from(`joe\0joe\0${password}`).toBase64();
  const server = await answering(":s NOTICE * :looking you up\r\n", [
    [/^CAP REQ :sasl$/, "PING :early\r\n:s CAP * ACK :sasl\r\n"],
    [/^AUTHENTICATE PLAIN$/, "AUTHENTICATE +\r\n"],
    [new RegExp(`^AUTHENTICATE (${proof("hunter2")}|\\+)$`), ":s 900 joe * joe :in\r\n:s 903 joe :good\r\n"],
    [/^AUTHENTICATE .{1,399}$/, ":s 904 joe :SASL authentication failed\r\n"],
    [/^CAP END$/, ":s 001 joe :Welcome\r\n:ann PRIVMSG joe :hello\r\n"],
  ]);
  const urlWith = (password) => `irc://joe:${password}@127.0.0.1:${server.port}/#ops`;
  for (const password of ["hunter2", long]) {
    const confab = start(["--bare", urlWith(password)]);
    const wire = await server.next();
    await Promise.all([wire.hears("JOIN #ops\r\n"), wire.hears("PONG :early"), confab.says("hello\n")]);
    expect([confab.stdout, wire.text.includes(proof(password))]).toEqual([":ann PRIVMSG joe :hello\n", true]);
  }
  expect((await run([...QUICKLY, urlWith("mistaken")])).code).toBe(3);
});

test.each([
  [
    "smtp",
    "220 hi",
    [
      [/^EHLO/, "250-a\r\n250 AUTH LOGIN"],
      [/^(AUTH LOGIN|am9l)$/, "334 more"],
      [/^aHVudGVyMg==$/, "235 in"],
      [/./, "502 no"],
    ],
  ],
  [
    "imap",
    "* OK hi",
    [
      [/^can/, "* CAPABILITY IMAP4rev1\r\ncan OK"],
      [/^in LOGIN "joe" "hunter2"$/, "in OK"],
      [/^tls/, "tls BAD"],
    ],
  ],
  [
    "pop3",
    "+OK hi",
    [
      [/^CAPA/, "+OK\r\nSASL PLAIN\r\n."],
      [/^AUTH PLAIN$/, "+ "],
      [/^AGpvZQBodW50ZXIy$/, "+OK"],
      [/./, "-ERR"],
    ],
  ],
  [
    "ftp",
    "220-a\r\n220 hi",
    [
      [/^USER joe$/, "331 more"],
      [/^PASS hunter2$/, "230 in"],
      [/./, "500 no"],
    ],
  ],
  [
    "nntp",
    "200 hi",
    [
      [/^AUTHINFO USER joe$/, "381 more"],
      [/^AUTHINFO PASS hunter2$/, "281 in"],
      [/./, "500 no"],
    ],
  ],
])("%s:// sends no password to a server without TLS, until the flag allows it", async (scheme, greeting, rules) => {
  const server = await answering(
    `${greeting}\r\n`,
    rules.map(([pattern, answer]) => [pattern, `${answer}\r\n`]),
  );
  const url = `${scheme}://joe:hunter2@127.0.0.1:${server.port}`;
  const refused = await run([url]);
  expect([refused.code, refused.stderr]).toEqual([1, expect.stringContaining("--plaintext-login")]);
  expect(server.wires[0].text).not.toMatch(/joe|hunter2|AUTH (?!TLS)/);
  const allowed = await run(["--plaintext-login", url]);
  expect([allowed.code, allowed.stderr, /hunter2|aHVudGVy|odW50ZX/.test(allowed.stdout)]).toEqual([0, "", false]);
});

test("a server that is not ready is tried again", async () => {
  const server = await serve((wire) =>
    wire.hears("\n").then(() => wire.send(server.wires.length < 3 ? "-LOADING\r\n" : "+OK\r\n")),
  );
  const confab = start([...QUICKLY, `redis://:hunter2@127.0.0.1:${server.port}`]);
  await confab.says("+OK");
  expect(server.wires.length).toBe(3);
});

needs("redis-server")("a missing password is asked for without echo, and only on a terminal", async () => {
  const url = `redis://default@127.0.0.1:${(await redis()).port}`;
  const withNoTerminal = await run(["imap://joe@127.0.0.1:1"]);
  expect(withNoTerminal).toMatchObject({ code: 2, stderr: expect.stringContaining("CONFAB_PASSWORD") });
  const pty = terminal([url]);
  await pty.shows("Password at 127.0.0.1 (just Enter if the URL has the password):");
  pty.type("xx\x17huntex\x1b[127;2ur\x1b[D\x1b[C2\r");
  await pty.endsWith("> AUTH ********", "< +OK", "confab>");
  pty.type(ctrl("d"));
  expect([await pty.exited, pty.raw.includes("hunte"), pty.cooked]).toEqual([0, false, true]);
});

needs("aiosmtpd")("login at the command prompt starts TLS first, and a refusal ends nothing", async () => {
  const log = tempPath();
  const pty = terminal([...trust(), "-T", log, `smtp://localhost:${(await smtp()).port}`]);
  await pty.shows("< 220");
  await pty.prompt();
  for (const [password, outcome] of [
    ["mistaken", "login was refused"],
    ["hunter2", "Logged in as joe"],
  ]) {
    pty.type(`${ctrl("]")}login joe\r${password}\r`);
    await pty.shows(outcome);
  }
  pty.type(`${ctrl("]")}login joe hunter2\r`);
  await pty.endsWith("! login takes only the user's name, and then asks for the password", "command>");
  pty.type(`${ctrl("]")}NOOP\r`);
  await until(() => dataOf(events(log), "recv").at(-1) === "250 OK\r\n");
  expect(dataOf(events(log), "send").join("")).toMatch(/STARTTLS\r\n(EHLO .*\r\nAUTH PLAIN \*+\r\n){2}NOOP/);
});

test("a login that is typed again after a refusal asks for the password, though Ctrl-] closed the prompt", async () => {
  const server = await answering("", [[/./, "+OK\r\n"]]);
  const pty = terminal([`redis://127.0.0.1:${server.port}`]);
  const wire = await server.next();
  await pty.prompt();
  pty.type(`${ctrl("]")}login odd word\r`);
  await pty.shows("login takes only");
  pty.type(`${ctrl("]")}login default\rhunter2\r`);
  await pty.shows("Logged in as default");
  pty.type("login later\r");
  await wire.hears("later\r\n");
  expect([wire.text, pty.raw.includes("hunter2")]).toEqual(['AUTH "default" "hunter2"\r\nlogin later\r\n', false]);
});

needs("dovecot", "root")("--auth chooses the mechanism for IMAP and POP3, and so does ;AUTH= in the URL", async () => {
  const ports = await dovecot();
  for (const scheme of ["imap", "pop3"]) {
    const url = (user) => `${scheme}://${user}@localhost:${ports[scheme]}`;
    for (const mechanism of ["PLAIN", "LOGIN", "XOAUTH2"]) {
      const { code, stdout } = await run([...trust(), "--auth", mechanism.toLowerCase(), url("joe:hunter2")]);
      expect([code, stdout]).toEqual([0, expect.stringMatching(new RegExp(`> (in AUTHENTICATE|AUTH) ${mechanism}\n`))]);
    }
    const inUrl = await run([...trust(), url("joe;AUTH=XOAUTH2")], { env: { CONFAB_PASSWORD: "hunter2" } });
    expect([inUrl.code, inUrl.stdout.includes("XOAUTH2\n")]).toEqual([0, true]);
  }
  expect((await run([...trust(), "--auth", "xoauth2", `imap://joe:expired@localhost:${ports.imap}`])).code).toBe(3);
});

needs("aiosmtpd")("submission:// starts TLS, says the name in its path, and names what the server offers", async () => {
  const url = `submission://joe:hunter2@localhost:${(await smtp()).port}/client.example.org`;
  const { code, stdout } = await run([...trust(), "--auth", "login", url]);
  expect([code, stdout.match(/^> (?:EHLO|STARTTLS|AUTH).*/gm)]).toEqual([
    0,
    ["> EHLO client.example.org", "> STARTTLS", "> EHLO client.example.org", "> AUTH LOGIN"],
  ]);
  const lacking = await run([...trust(), "--auth", "xoauth2", url]);
  expect([lacking.code, lacking.stderr]).toEqual([
    3,
    expect.stringContaining("not offer XOAUTH2; it offers LOGIN, PLAIN"),
  ]);
});

needs(
  "namespaces",
  "ip",
  "hostname",
)("EHLO gives a server on another address our full name, or else our address", async () => {
  const script = tempFile("< 220 hi\n> EHLO {{name}}\n< 554 {{name}}\n");
  const session = `ip link set lo up; ip addr add 192.0.2.9/32 dev lo; hostname "$1"; shift
    "$@" mock ${script} smtp://192.0.2.9:25 -- "$@" --plaintext-login smtp://joe:x@192.0.2.9`;
  const nameUnder = async (hostname) => {
    const command = ["unshare", "-nu", "sh", "-c", session, "sh", hostname, ...binary.confabCommand];
    return /> EHLO (.*)/.exec((await new Program(command, { input: "" }).done()).stdout)?.[1];
  };
  expect([await nameUnder("box.example.org"), await nameUnder("no-such-box")]).toEqual([
    "box.example.org",
    "[192.0.2.9]",
  ]);
});

needs("redis-server")(
  "redis:// reads a lone word as the password, and lets a user without SELECT into database 0",
  async () => {
    const place = `127.0.0.1:${(await redis()).port}`;
    const ask = (who, input, options) => run(["--bare", `redis://${who}@${place}/0`], { input, ...options });
    expect(await ask("hunter2", "ACL SETUSER reader on >letmein +ping\n")).toMatchObject({ code: 0, stdout: "+OK\n" });
    expect(await ask("reader:letmein", "PING\n")).toMatchObject({ code: 0, stdout: "+PONG\n" });
    expect(await ask("reader", "PING\n", { env: { CONFAB_PASSWORD: "letmein" } })).toMatchObject({ code: 0 });
    expect((await ask("mistaken", "")).stderr).toContain("redis://:PASSWORD@HOST or redis://USER:PASSWORD@HOST");

    const pty = terminal([`redis://hunter2@${place}`]);
    await pty.shows("just Enter");
    pty.type("\r");
    await pty.shows("< +OK");
    expect(pty.raw).not.toContain("hunter2");

    const unused = await run([`redis://${place}`], { input: "PING\n", env: { CONFAB_PASSWORD: "hunter2" } });
    expect(unused.stderr).toContain(`CONFAB_PASSWORD needs a user in the URL, as in redis://default@${place}`);
  },
);

test.each([
  ["smtp", "421-busy\r\n421 too many connections"],
  ["imap", "* BYE too many connections"],
  ["pop3", "-ERR too many connections"],
  ["ftp", "421 too many connections"],
  ["nntp", "400 too many connections"],
  ["redis", "-ERR max number of clients reached"],
  ["nats", "INFO {}\r\n-ERR 'maximum connections exceeded'"],
  ["irc", "ERROR :too many connections"],
])("a server of %s that turns us away is reported as such, and is tried again", async (scheme, greeting) => {
  const server = await serve(({ socket }) => socket.end(`${greeting}\r\n`));
  const url = `${scheme}://joe:hunter2@127.0.0.1:${server.port}`;
  for (const flags of [[], ["--plaintext-login"]]) {
    const { stderr } = await run([...flags, url]);
    expect(stderr).toContain(`the server turned us away: ${greeting.split("\n").at(-1)}`);
    expect(stderr).not.toContain("--plaintext-login");
  }
  start([...QUICKLY, url]);
  await until(() => server.wires.length > 4);
});

test("piped lines are kept from a server that turns us away, and go to the next", async () => {
  const server = await serve((wire) => {
    if (server.wires.length % 2 === 1) return wire.socket.end("421 busy\r\n");
    wire.send("220 hi\r\n");
    void wire.hears("NOOP").then(() => wire.send("250 ok\r\n"));
  });
  const url = `smtp://127.0.0.1:${server.port}`;
  expect(await run([...QUICKLY, "--fail", "-q", 0, url], { input: "NOOP\n" })).toMatchObject({ code: 0 });
  const once = await run([url], { input: "NOOP\n" });
  expect([once.code, once.stderr]).toEqual([1, expect.stringContaining("turned us away: 421 busy; 1 line of stdin")]);
});

test("with no protocol, a line that looks like a login brings one hint", async () => {
  const { target } = await serve(({ socket }) => socket.on("end", () => socket.end()));
  const { stderr } = await run(target, { input: "AUTH hunter2\nPASS hunter2\n" });
  expect(stderr).toMatch(/^confab: warning: that looks like a login.*--protocol.*\n$/);
  expect((await run(target, { input: "author\nAUTH TLS\n" })).stderr).toBe("");
});

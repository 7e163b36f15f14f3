import { expect } from "bun:test";
import { dataOf, digest, events, numbered, readText, tempFile, tempPath, until } from "../support/basics.ts";
import { filesOf, good, trust } from "../support/certificates.ts";
import { ngircd } from "../support/irc-servers.ts";
import { needs } from "../support/needs.ts";
import { dovecot, microsocks, redis, smtp, tinyproxy } from "../support/peers.ts";
import { binary, ENV, eachForm, Program } from "../support/program.ts";
import { ctrl } from "../support/pty.ts";
import { freePort, serve } from "../support/servers.ts";

const LOGIN = "PASS hunter2\nNICK logger\nUSER logger 0 * :Logger\nJOIN #logs\n";
const login = () => ["--protocol", "irc", "-S", tempFile(LOGIN), "--startup-wait-ms", 50];

eachForm("at the prompt, plain and over TLS", ({ terminal }) => {
  const bothWays = ({ port, tlsPort }) => [
    ["127.0.0.1", port],
    ["--tls", ...trust(), "localhost", tlsPort],
  ];

  needs("ngircd")("with ngircd", async () => {
    for (const target of bothWays(await ngircd())) {
      const pty = terminal([...login(), ...target], { cols: 200 });
      await pty.shows("JOIN :#logs");
      pty.type("PRIVMSG logger :héllo\r");
      await pty.shows(/^< :logger\S+ PRIVMSG logger :héllo$/);
      pty.type("QUIT\r");
      expect([await pty.exited, pty.raw.includes("hunter2")]).toEqual([0, false]);
    }
  });

  needs("redis-server")("with redis-server", async () => {
    for (const [index, target] of bothWays(await redis()).entries()) {
      const pty = await terminal(["--protocol", "redis", ...target]).prompt();
      pty.type("AUTH hunter2\r");
      await pty.endsWith("> AUTH ********", "< +OK", "confab>");
      pty.type("inc\tvisits\r");
      await pty.endsWith("> INCR visits", `< :${index + 1}`, "confab>");
      pty.type(ctrl("d"));
      expect(await pty.exited).toBe(0);
    }
  });
});

needs("Linux", "ngircd")(
  "behind a frozen terminal, ngircd's PING is answered, and its channel rejoined after a restart",
  async () => {
    const [server, path] = [await ngircd(), tempPath()];
    const args = [...login(), "--tls", ...trust(), "--reconnect", "-T", path, "localhost", server.tlsPort];
    const pty = await binary.terminal(args, { cols: 200 }).prompt();
    pty.freeze(true);
    await until(() => readText(path).includes("PONG :irc.example.org"));
    await server.restart();
    await until(() => readText(path).split("JOIN :#logs").length === 3);
    expect(pty.raw).not.toContain("PONG");
    pty.freeze(false);
    await pty.shows("* Reconnecting in");
  },
);

const MAIL = "EHLO me\nMAIL FROM:<a@example.org>\nRCPT TO:<b@example.org>\nDATA\nSubject: hi\n\nbody\n.\nQUIT\n";

needs("aiosmtpd")("STARTTLS delivers a message to a real SMTP server", async () => {
  const { port, program } = await smtp();
  const args = ["--starttls", "smtp", ...trust(), "localhost", port];
  const { code, stdout } = await binary.run(args, { input: MAIL });
  expect([code, stdout]).toEqual([0, expect.stringMatching(/> STARTTLS\n< 220.*TLS established.*< 221 Bye/s)]);
  await program.says("Subject: hi");
});

needs("root", "dovecot")("STARTTLS logs in to Dovecot's IMAP and POP3", async () => {
  const { imap, pop3 } = await dovecot();
  for (const [name, port, input, answer] of [
    ["imap", imap, "a LOGIN joe hunter2\nb SELECT INBOX\nc LOGOUT\n", "< b OK [READ-WRITE]"],
    ["pop3", pop3, "USER joe\nPASS hunter2\nSTAT\nQUIT\n", "< +OK 0 0"],
  ]) {
    const { code, stdout } = await binary.run(["--starttls", name, ...trust(), "localhost", port], {
      input,
    });
    expect([code, stdout.includes("hunter2"), stdout.split("TLS established")[1]]).toEqual([
      0,
      false,
      expect.stringContaining(answer),
    ]);
  }
});

for (const [name, proxy] of Object.entries({ tinyproxy, microsocks })) {
  needs("aiosmtpd", name)(`STARTTLS through ${name} is done again on each reconnect`, async () => {
    const { port } = await smtp();
    const script = ["-S", tempFile("QUIT\n"), "--startup-wait-ms", 0, "--reconnect", "--reconnect-delay", "5ms"];
    const confab = binary.start([...(await proxy()), "--starttls", "smtp", ...trust(), ...script, "127.0.0.1", port]);
    await confab.says(/(?:The proxy connected.*?TLS established\n> QUIT\n< 221 Bye.*?){3}/s);
    expect(confab.stdout).not.toMatch(/^!|secret/m);
  });
}

needs("openssl")("talks to openssl s_server, in TLS 1.2 and 1.3", async () => {
  for (const version of ["2", "3"]) {
    const [port, { cert, key }] = [await freePort(), filesOf(good)];
    const server = new Program([
      "openssl",
      "s_server",
      `-tls1_${version}`,
      "-accept",
      `127.0.0.1:${port}`,
      "-cert",
      cert,
      "-key",
      key,
    ]);
    await server.says("ACCEPT");
    const client = binary.ncat(["-v", "--ssl-verify", ...trust(), "127.0.0.1", port]);
    client.write("up\n");
    await server.says("up\n");
    server.write("down\n");
    await client.says("down\n");
    expect(client.stderr).toContain(`TLSv1.${version}`);
  }
});

needs("logrotate")("logrotate, in either of its ways, costs no event", async () => {
  for (const way of ["create", "nocreate"]) {
    const [server, path] = [await serve(), tempPath()];
    const confab = binary.start(["-T", path, ...server.target]);
    const wire = await server.next();
    wire.send(numbered(50_000));
    await until(() => readText(path).includes("recv"));
    await new Program(["logrotate", "-f", "-s", tempPath(), tempFile(`${path} {\n rotate 1\n ${way}\n}\n`)]).done();
    wire.socket.end(numbered(10, 50_000));
    await confab.exited;
    const [before, after] = [events(`${path}.1`), events(path)];
    expect([digest(dataOf([...before, ...after], "recv").join("")), after.length > 10]).toEqual([
      digest(numbered(50_010)),
      true,
    ]);
  }
});

needs("tmux")("in tmux, which rewraps its lines, resizing erases no line and leaves no stale prompt", async () => {
  const [server, socket] = [await serve(), tempPath()];
  const tmux = (...args) =>
    `${Bun.spawnSync(["tmux", "-f", "/dev/null", "-S", socket, ...args].map(String), { env: ENV }).stdout}`;
  const screen = () =>
    tmux("capture-pane", "-pJS-")
      .trimEnd()
      .split("\n")
      .slice(3)
      .map((row) => row.trimEnd());
  const shows = (...rows) =>
    until(
      () => Bun.deepEquals(screen(), rows),
      () => screen().join("\n"),
    );
  // The session ends with confab, when the test's server closes.
  tmux("new-session", "-d", "-x", 60, "-y", 20, ...binary.confabCommand, ...server.target);
  const [wire, typed, lines] = [await server.next(), "x".repeat(93), []];
  tmux("send-keys", typed);
  await shows(`confab> ${typed}`);
  for (const columns of [37, 110, 45, 70]) {
    tmux("resize-window", "-x", columns);
    const tty = tmux("display", "-p", "#{pane_tty}").trim();
    await until(() => `${Bun.spawnSync(["stty", "-F", tty, "size"]).stdout}` === `20 ${columns}\n`);
    lines.push(`< at ${columns}`);
    wire.send(`at ${columns}\n`);
    await shows(...lines, `confab> ${typed}`);
  }
  expect(wire.text).toBe("");
});

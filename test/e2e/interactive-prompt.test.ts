import { expect, test } from "bun:test";
import { readFileSync, statSync } from "node:fs";
import { dataOf, events, readText, savedForms, tempFile, tempPath, until } from "../support/basics.ts";
import { ENV, everywhere } from "../support/program.ts";
import { ctrl, KEY, Pty } from "../support/pty.ts";
import { freePort, serve, udpSocket } from "../support/servers.ts";

everywhere("the prompt", ({ terminal, confabCommand }) => {
  async function converse(flags = [], options = {}) {
    const server = await serve();
    const pty = await terminal([...flags, ...server.target], options).prompt();
    return { pty, server, wire: await server.next() };
  }

  test("sends lines as typed, ends on Ctrl-D, and leaves a clean screen and terminal", async () => {
    const { pty, wire, server } = await converse();
    expect(pty.cooked).toBe(false);
    pty.type(`/a\tb \r\r\ndropped${ctrl("c")}`);
    await pty.shows("^C");
    await wire.hears("\n\n");
    pty.type(ctrl("d"));
    expect(await pty.exited).toBe(0);
    await pty.until(() => pty.raw.endsWith("\x1b[?2004l") && pty.rows.at(-1) === "* Disconnected");
    expect(pty.rows.filter((row) => row !== "^C")).toEqual([
      "* Connecting ...",
      `* Connected to 127.0.0.1:${server.port}`,
      "* Ctrl-D quits, and Ctrl-] opens the command prompt",
      "> /a    b",
      ">",
      "* Disconnected",
    ]);
    expect([wire.text, pty.cooked]).toEqual(["/a\tb \n\n", true]);
  });

  test("edits by grapheme, with history and search", async () => {
    const { pty, wire } = await converse();
    pty.type(
      `e\u0301👨‍👩‍👧x${KEY.left}\x7f${KEY.home}${ctrl("d")}first \rsecond\r${ctrl("r")}fir\r${KEY.up}${KEY.up}!\r`,
    );
    await wire.hears("!\n");
    expect(wire.text).toBe("first x\nsecond\nfirst x\nsecond!\n");
  });

  test("lines that arrive in mid-edit leave wrapped input and its cursor alone", async () => {
    const { pty, wire } = await converse([], { cols: 31 });
    pty.type(`${"日本語".repeat(6)}abc${KEY.left.repeat(5)}`);
    await pty.shows("abc");
    for (const line of ["one", "two"]) {
      wire.send(`${line}\n`);
      await pty.shows(`< ${line}`);
    }
    await pty.endsWith("< one", "< two", "confab> 日本語日本語日本語日本", "語日本語日本語abc");
    expect([pty.rows.length, pty.cursor]).toEqual([8, { row: 7, column: 10 }]);
  });

  test("input that exactly fills a row, or overflows the screen, leaves nothing stale", async () => {
    const { pty, wire } = await converse([], { cols: 40, rows: 6 });
    pty.type("a".repeat(32));
    await pty.until(() => pty.cursor.row === 5 && pty.cursor.column === 0);
    pty.type(`${"b".repeat(400)}END`);
    await pty.shows("END");
    wire.send("line\n");
    await pty.shows("< line");
    pty.type(ctrl("u"));
    await pty.prompt();
    expect(pty.rows.slice(4)).toEqual(["< line", "confab>"]);
  });

  test("resizing erases no line and leaves no stale prompt", async () => {
    const { pty, wire } = await converse([], { cols: 60 });
    pty.type("x".repeat(93));
    await pty.endsWith(`confab> ${"x".repeat(52)}`, "x".repeat(41));
    const lines = [];
    for (const columns of [37, 110, 45]) {
      const before = pty.raw.length;
      pty.resize(columns);
      await pty.until(() => pty.raw.slice(before).includes("confab>"));
      lines.push(`< at ${columns}`);
      wire.send(`at ${columns}\n`);
      await pty.endsWith(...lines, ...`confab> ${"x".repeat(93)}`.match(new RegExp(`.{1,${columns}}`, "g")));
      // The hint before them wraps at some widths.
      expect(pty.rows[pty.rows.indexOf(lines[0]) - 1]).toEndWith("prompt");
    }
  });

  test("unterminated text shows above the prompt, gives way to its line, and is recorded once", async () => {
    const path = tempPath();
    const { pty, wire } = await converse(["-T", path]);
    wire.send("login: ");
    await pty.endsWith("< login:", "confab>");
    wire.socket.end("guest\n");
    await pty.exited;
    await pty.endsWith("* Disconnected");
    expect([pty.rows.slice(3), dataOf(events(path), "recv")]).toEqual([
      ["< login: guest", "* Disconnected"],
      ["login: guest\n"],
    ]);
  });

  test("colours whole lines, reverses stand-ins, and obeys NO_COLOR", async () => {
    for (const [env, sent] of [
      [{}, "\x1b[36m> hi\x1b[0m\r\n"],
      [{ NO_COLOR: "1" }, "\x1b[K> hi\r\n"],
    ]) {
      const { pty, wire } = await converse([], { env });
      pty.type("hi\r");
      await pty.shows(/^> hi/);
      wire.send("a\x01\x1b]0;title\x07\n");
      await pty.shows("title");
      expect(pty.raw).toContain(sent);
      expect(pty.raw).toContain("< a\x1b[7m^A^[\x1b[0m]0;title\x1b[7m^G\x1b[0m\r\n");
    }
  });

  test("a bracketed paste sends each line once, in order, with its control characters as text", async () => {
    const { pty, wire } = await converse();
    const lines = Array.from({ length: 300 }, (_, index) => `line ${index}\t\x04`);
    pty.type(`\x1b[200~${lines.join("\r\n")}\rrest\x1b[201~`);
    await pty.endsWith("> line 299      ^D", "confab> rest");
    await wire.hears("299");
    expect(wire.text).toBe(`${lines.join("\n")}\n`);
  });

  test("keys typed before the prompt are kept, and follow the script", async () => {
    const server = await serve();
    const pty = terminal(["-S", tempFile("script\n"), "--startup-wait-ms", 200, ...server.target]);
    pty.type("early\rdraft");
    await pty.endsWith("> script", "> early", "confab> draft");
    expect(pty.raw.indexOf("confab>")).toBeGreaterThan(pty.raw.indexOf("> script"));
  });

  test("works over UDP, where a datagram is a line", async () => {
    const peer = await udpSocket((_, from, socket) => socket.send("pong", from.port, from.address));
    const pty = await terminal(["-u", "127.0.0.1", peer.port]).prompt();
    pty.type("ping\r");
    await pty.endsWith("> ping", "< pong", "confab>");
    pty.type(ctrl("d"));
    expect([await pty.exited, peer.heard]).toEqual([0, ["ping\n"]]);
  });

  test("TERM=dumb gets a prompt with no escape sequences", async () => {
    const { pty, wire } = await converse([], { env: { TERM: "dumb" } });
    pty.type("typed");
    wire.send("a\x01\n");
    await pty.endsWith("< a^A", "confab> typed");
    expect(pty.raw).not.toContain("\x1b");
  });

  test("Ctrl-L clears the screen and keeps the input", async () => {
    const { pty } = await converse();
    pty.type(`kept${ctrl("l")}`);
    await pty.until(() => pty.rows.length === 1);
    expect(pty.rows).toEqual(["confab> kept"]);
  });

  test("Ctrl-Z hands the terminal to the shell, and fg brings the input back", async () => {
    const server = await serve();
    const pty = new Pty(["bash", "--norc", "-i"], { env: { ...ENV, PS1: "$ " } });
    pty.type(`${[...confabCommand, ...server.target].join(" ")}\r`);
    await pty.prompt();
    pty.type(`half${ctrl("z")}`);
    await pty.shows("Stopped");
    pty.type("fg\r");
    await pty.endsWith("confab> half");
    pty.type(` done\r${ctrl("d")}`);
    expect(`${await (await server.next()).rest()}`).toBe("half done\n");
  });

  test("an error and a signal both restore the terminal", async () => {
    const failed = terminal(["127.0.0.1", await freePort()]);
    expect([await failed.exited, failed.cooked]).toEqual([1, true]);
    const { pty } = await converse();
    pty.child.kill("SIGTERM");
    expect([await pty.exited, pty.cooked]).toEqual([143, true]);
  });

  test("the command prompt runs its commands, and keeps the line that was being typed", async () => {
    const [path, history] = [tempPath(), tempPath()];
    const { pty, wire, server } = await converse(["-T", path, "--history", history, "--startup-wait-ms", 1], {
      cols: 120,
    });
    const command = (line) => pty.type(`${ctrl("]")}${line}\r`);
    pty.type("draft");
    for (const line of ["hel\t", "bogus\rhex 0\rfile /no/such"]) command(line);
    await pty.shows("cannot read file");
    pty.type("hex 41 00ff\r");
    command("secret\rhunter2");
    command(`file ${tempFile("f1\r\nf2")}`);
    await pty.shows("Sent 2 of the file's 2 lines");
    expect((await wire.hears("f2\n")) && wire.bytes.toString("latin1")).toBe("A\0\xffhunter2\nf1\nf2\n");
    for (const text of [
      "* reconnect ",
      "unknown command 'bogus'",
      "not pairs of hex",
      "cannot read file /no/such",
      "> ********",
    ])
      await pty.shows(text);
    command("reconnect");
    const second = await server.next();
    await pty.until(() => pty.rows.filter((row) => row.includes("Connected to")).length === 2);
    pty.type("\r");
    await second.hears("draft\n");
    command("quit");
    expect(await pty.exited).toBe(0);
    expect(pty.raw + readText(path) + readText(history)).not.toContain("hunter2");
    expect(events(path).filter(({ redacted }) => redacted)).toHaveLength(1);
  });

  test("Tab completes the protocol's verbs, and its secrets stay out of the echo and both histories", async () => {
    const history = tempPath();
    const { pty, wire } = await converse(["--protocol", "irc", "--history", history]);
    pty.type("priv\t#c :hi\rPASS hunter2\r");
    await pty.shows("> PASS ********");
    pty.type(KEY.up);
    await pty.endsWith("confab> PASS ********");
    pty.type(`\r${KEY.up}x\r`);
    await pty.shows("stand for a masked secret");
    pty.type(ctrl("d"));
    await pty.exited;
    expect(`${await wire.rest()}`).toBe("PRIVMSG #c :hi\r\nPASS hunter2\r\nPASS hunter2\r\n");
    expect([readText(history), statSync(history).mode & 0o777]).toEqual(["PRIVMSG #c :hi\nPASS ********\n", 0o600]);

    const next = await converse(["--history", history]);
    next.pty.type(`${KEY.up}\rstars ********\r${KEY.up}\r${ctrl("d")}`);
    expect(`${await next.wire.rest()}`).toBe("stars ********\nstars ********\n");
    await next.pty.shows("stand for a masked secret");
  });

  test("two confabs share one history file, which is bounded and read however it was saved", async () => {
    const old = Array.from({ length: 5000 }, (_, index) => `öld ${index}`);
    const history = tempFile(savedForms(old)["UTF-16LE"]);
    const both = [await converse(["--history", history]), await converse(["--history", history])];
    both[0].pty.type(KEY.up);
    await both[0].pty.endsWith("confab> öld 4999");
    const typed = (who) => Array.from({ length: 20 }, (_, index) => `${who} ${index}`);
    for (let index = 0; index < 20; index++) {
      for (const [who, { pty }] of both.entries()) pty.type(`${ctrl("u")}${typed(who)[index]}\r`);
      await until(() => both.every(({ wire }) => wire.text.includes(` ${index}\n`)));
    }
    for (const { pty } of both) pty.type(ctrl("d"));
    await Promise.all(both.map(({ pty }) => pty.exited));
    const kept = readFileSync(history, "utf8").split("\n").slice(0, -1);
    expect([kept.length, kept[0], kept.slice(-40).sort()]).toEqual([5000, "öld 40", [...typed(0), ...typed(1)].sort()]);
  });

  test("a login that is typed while offline stays out of the history", async () => {
    const history = tempPath();
    const pty = await terminal([
      "--protocol",
      "smtp",
      "--history",
      history,
      "--reconnect",
      "127.0.0.1",
      await freePort(),
    ]).prompt();
    pty.type("AUTH LOGIN\rYm9i\reA==\rQUIT\r");
    await until(() => readText(history).includes("QUIT"));
    expect(readText(history)).toBe("AUTH LOGIN\n********\nQUIT\n");
  });

  test("a line entered while offline is not sent, says so, and stays in the history", async () => {
    const port = await freePort();
    const pty = await terminal(["--reconnect", "--reconnect-delay", "1h", "127.0.0.1", port]).prompt();
    pty.type("lost\r");
    await pty.shows("! not connected: the line was not sent");
    const server = await serve(undefined, { port });
    pty.type(`${ctrl("]")}reconnect\r`);
    await pty.shows("Connected to");
    pty.type(`${KEY.up} and found\r${ctrl("d")}`);
    expect(`${await (await server.next()).rest()}`).toBe("lost and found\n");
  });
});

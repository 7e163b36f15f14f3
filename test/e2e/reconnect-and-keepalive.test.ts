import { expect, test } from "bun:test";
import { readdirSync } from "node:fs";
import { join } from "node:path";
import { dataOf, events, kindsOf, readText, tempDir, tempFile, tempPath } from "../support/basics.ts";
import { needs } from "../support/needs.ts";
import { everywhere, Program } from "../support/program.ts";
import { freePort, serve, serveEcho } from "../support/servers.ts";

const QUICKLY = ["--reconnect", "--reconnect-delay", "5ms"];

everywhere("staying connected", ({ start, run }) => {
  test("--reply takes a range of emoji, as the other patterns do", async () => {
    const server = await serve((wire) => wire.send("é 😁\n"));
    start(["--reply", "(\\p{L}+) ([😀-🙏])=>$2$1", ...server.target], { input: "" });
    const wire = await server.next();
    await wire.hears("\n");
    expect(wire.text).toBe("😁é\n");
  });

  test("reconnects after a failure, a close and a reset, replays the script, and makes piped input wait", async () => {
    const [port, path] = [await freePort(), tempPath()];
    const confab = start(
      [...QUICKLY, "-S", tempFile("login\n"), "--startup-wait-ms", 0, "-T", path, "127.0.0.1", port],
      { input: "piped\n" },
    );
    await confab.says(/refused \S+\n\* Reconnecting in \d+ ms/);
    const server = await serve(undefined, { port });
    const first = await server.next();
    await first.hears("login\npiped\n");
    first.socket.end("cut");
    const second = await server.next();
    await second.hears("login\n");
    second.socket.resetAndDestroy();
    const third = await server.next();
    await third.hears("login\n");
    expect(third.ended).toBe(false);
    confab.child.kill("SIGTERM");
    expect(await confab.exited).toBe(143);
    const story = kindsOf(events(path))
      .join(" ")
      .replaceAll("connection-", "")
      .replace(/^(start error )+/, "");
    expect(story).toBe(
      "start complete send send recv disconnect start complete send error start complete send disconnect",
    );
  });

  test("pings after a silence, and gives up a link that stays silent", async () => {
    const server = await serve((wire) => wire.socket.once("data", () => wire.send("PONG\n")));
    const confab = await run(["--ping", "PING", "--ping-interval", "700ms", ...server.target]);
    expect(confab.lines.slice(2)).toEqual([
      "> PING",
      "< PONG",
      "> PING",
      `! dead link: no answer to the ping within 700 ms (127.0.0.1:${server.port})`,
    ]);
    expect(confab.code).toBe(1);
  });

  test("--reply answers with captures that cannot break the line, and --hide spares the transcript", async () => {
    const [server, path] = [await serve(), tempPath()];
    const confab = start(
      [
        "--reply",
        "^ask (.*)=>got $1 $$",
        "--reply",
        "(?i)^HI=>hello",
        "--hide",
        "^ask|^got",
        "-T",
        path,
        ...server.target,
      ],
      { input: "" },
    );
    const wire = await server.next();
    wire.send("ask a\rQUIT\r\nhi\n");
    await wire.hears("hello\n");
    wire.socket.end();
    expect([wire.text, (await confab.done()).lines.slice(2, -1)]).toEqual([
      "got aQUIT $\nhello\n",
      ["< hi", "> hello"],
    ]);
    expect(dataOf(events(path), "recv")).toHaveLength(2);
  });

  test("--protocol irc answers each form of PING, and a plain confab answers none", async () => {
    const pings = "PING :a\r\n:srv PING b c\r\n@t=1 :srv PING :d\r\n:x PRIVMSG y :PING no\r\nPING :end\r\n";
    const server = await serve((wire) => wire.send(pings));
    start(["--protocol", "irc", ...server.target], { input: "" });
    const wire = await server.next();
    await wire.hears(":end");
    expect(wire.text).toBe("PONG :a\r\nPONG b c\r\nPONG :d\r\nPONG :end\r\n");
    const plain = start(server.target);
    await plain.says(":end");
    plain.child.stdin.end();
    expect(`${await (await server.next()).rest()}`).toBe("");
  });

  test("the rest of a line that was cut is not answered", async () => {
    const server = await serve((wire) => wire.send(":n PRIVMSG #c :xPING :injected\r\nPING :end\r\n"));
    start(["--protocol", "irc", "-M", 16, ...server.target]);
    const wire = await server.next();
    await wire.hears(":end");
    expect(wire.text).toBe("PONG :end\r\n");
  });

  test("--redact masks a secret that the encoding has changed", async () => {
    const { lines } = await run(["-E", "latin1", "--redact", "hunter2€", ...(await serveEcho()).target], {
      input: "a hunter2€\n",
    });
    expect(lines[2]).toBe("> a ********");
  });

  test("secrets reach the server whole, and no echo, transcript or dump", async () => {
    const [server, path, dump] = [
      await serve((wire) =>
        wire.hears("QUIT").then(() => wire.socket.end("220\r\n334\r\n334\r\n235\r\n250\r\n221\r\n")),
      ),
      tempPath(),
      tempPath(),
    ];
    const input = "AUTH LOGIN\r\ndXNlcg==\r\naHVudGVyMg==\r\nMAIL FROM:<a> token=hunter2\r\nQUIT\r\n";
    const confab = await run(
      ["--protocol", "smtp", "--redact", "(?<=token=)\\w+", "-T", path, "-o", dump, ...server.target],
      { input },
    );
    const masked = ["AUTH LOGIN", "********", "********", "MAIL FROM:<a> token=********", "QUIT"];
    expect([server.wires[0].text, confab.lines.slice(2, 7)]).toEqual([input, masked.map((line) => `> ${line}`)]);
    expect(
      events(path)
        .slice(2, 7)
        .map(({ data, redacted }) => [data, redacted]),
    ).toEqual(masked.map((line) => [`${line}\r\n`, line.includes("*") || undefined]));
    expect(readText(dump)).toStartWith(`${masked.join("\r\n")}\r\n220`);
  });

  test("the transcript's path takes the date", async () => {
    const folder = tempDir();
    await run(["-T", join(folder, "%Y-%m-%d %%Y %q"), ...(await serveEcho()).target]);
    const [name] = readdirSync(folder);
    expect(name).toBe(`${events(join(folder, name))[0].timestamp.slice(0, 10)} %Y %q`);
  });

  needs("ss")("TCP keepalive is on", async () => {
    const server = await serve();
    await start(server.target).says("Connected");
    expect((await new Program(["ss", "-tnoH", "dst", `127.0.0.1:${server.port}`]).done()).stdout).toContain(
      "keepalive",
    );
  });
});

// A random secret goes in by every way, in every mode. No six characters of it may come out, plain or encoded.
import { expect, test } from "bun:test";
import { readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import fc from "fast-check";
import { events, readText, tempDir, tempFile, tempPath } from "../support/basics.ts";
import { needs } from "../support/needs.ts";
import { redis } from "../support/peers.ts";
import { binary, everywhere } from "../support/program.ts";
import { ctrl, KEY } from "../support/pty.ts";
import { connect, serve, serveEcho } from "../support/servers.ts";
import { BINARY, CLOSE, farewell, frame, serveFrames, TEXT } from "../support/websocket.ts";

const part = fc.string({ unit: fc.constantFrom(..."GHJKQVWXZghjkqvwxz"), minLength: 7, maxLength: 7 });
const SECRET = fc.sample(part, 3).reduce((all, each, index) => all + ["", "é/", "%+"][index] + each, "");
const base64 = (text) => Buffer.from(text).toBase64();
const ECHOES = [SECRET, JSON.stringify(SECRET).replace("é/", "\\u00e9\\/"), encodeURIComponent(SECRET), base64(SECRET)];
const FORMS = [...ECHOES, base64(`x${SECRET}`).slice(2), base64(`xx${SECRET}`).slice(3)];
const SIXES = FORMS.flatMap((form) => Array.from({ length: form.length - 5 }, (_, at) => form.slice(at, at + 6)));

const LOGINS = {
  irc: [`PASS ${SECRET}`],
  smtp: ["AUTH PLAIN", base64(`\0joe\0${SECRET}`)],
  imap: [`a LOGIN joe "${SECRET}"`],
  pop3: [`PASS ${SECRET}`],
  ftp: [`PASS ${SECRET}`],
  nntp: [`AUTHINFO PASS ${SECRET}`],
  redis: [`AUTH ${SECRET}`],
  http: [`Authorization: Bearer ${SECRET}`],
};
const text = (lines, mark = "") => lines.map((line) => `${mark}${line}\r\n`).join("");

/** Answers the last line of a login by repeating the secret in every spelling, and then closes. */
const parrot = (login, echoes = ECHOES) =>
  serve((wire) => wire.hears(login.at(-1)).then(() => wire.socket.end(text([echoes.join(" "), "end"]))));

/** The files of one run, and the search of those and of what it printed. */
function sinks() {
  const folder = tempDir();
  const flags = ["-T", join(folder, "log"), "-o", join(folder, "dump"), "-x", join(folder, "hex")];
  const search = async (label, ...printed) => {
    const files = readdirSync(folder).map((name) => readFileSync(join(folder, name), "utf8"));
    const hex = readFileSync(join(folder, "hex"), "latin1").match(/(?<= )[\da-f]{2}(?= )/g) ?? [];
    const recording = await binary.run(["view", "--as-script", join(folder, "log")]);
    const all = [...printed, ...files, `${Buffer.from(hex.join(""), "hex")}`, recording.stdout].join("\n");
    const leaks = all.split("\n").filter((line) => SIXES.some((six) => line.includes(six)));
    expect([label, leaks, all.includes("********")]).toEqual([label, [], true]);
  };
  return { flags, search, history: join(folder, "history") };
}

async function clean(label, args, options) {
  const { flags, search } = sinks();
  const { code, stdout, stderr } = await binary.run([...flags, "-vvv", ...args], options);
  await search(label, args.includes("--raw") ? "" : stdout, stderr);
  return { code, stdout };
}

test.each(Object.entries(LOGINS))("a client of %s", async (name, login) => {
  const url = `${name}://127.0.0.1:${(await parrot(login)).port}`;
  const check = (...lines) => ["--check", tempFile(lines.join("")), url];
  const [last, earlier] = [login.at(-1), text(login.slice(0, -1), "> ")];
  // The server does not greet, so the wait for that is made short.
  await clean("piped", ["-w", "300ms", url], { input: text(login) });
  await clean("cut short", ["-w", "300ms", "-M", 9, url], { input: text(login) });
  await clean("-S", ["-S", tempFile(text(login)), "--startup-wait-ms", 0, url]);
  expect((await clean("raw", ["--raw", url], { input: text(login) })).stdout).toStartWith(SECRET);
  const codes = [
    await clean("a check that holds", check(text(login, "> "), "...\n< end\n")),
    await clean("a check that fails", check(text(login, "> "), `< no ${SECRET}\n`)),
    await clean("in two pieces", check(earlier, `>- ${last.slice(0, -12)}\n> ${last.slice(-12)}\n< no\n`)),
  ];
  expect(codes.map(({ code }) => code)).toEqual([0, 3, 3]);

  const { flags, search, history } = sinks();
  const pty = await binary.terminal([...flags, "--history", history, url], { cols: 300 }).prompt();
  pty.type(text(login).replaceAll("\n", ""));
  await pty.exited;
  await search("typed", pty.rows.join("\n"));
});

test.each([
  ["> AUTH hunter2\n< +OK\n> PING\n< +PONG\n> bye\n", ["AUTH ********", "PING", "bye"]],
  ["> AUTH PLAIN AGpvZQBodW50ZXIy\n< +OK\n> STAT\n", ["AUTH ********", "STAT"]],
  ["> AUTH PLAIN\n< 334 \n> AGpvZQBodW50ZXIy\n< 235 in\n", ["AUTH PLAIN", "********"]],
  ["> DATA\n< 354 go\n> Pass it on\n> .\n< 250 ok\n> PASS hunter2\n", ["DATA", "Pass it on", ".", "PASS ********"]],
  ["> AUTH ODD\n< 334 more\n> aHVudGVyMg==\n< 235 in\n> RSET\n", ["AUTH ********", "********", "RSET"]],
])("a mock with no protocol masks the login of %j, and not the commands after it", async (script, shown) => {
  const file = tempFile(script);
  const mock = binary.start(["-vl", "--mock", file, "127.0.0.1", 0]);
  await binary.run(["check", file, "127.0.0.1", await mock.port()]);
  expect((await mock.done()).stdout.match(/(?<=^< ).*/gm)).toEqual(shown);
});

test.each(Object.entries(LOGINS))("a listener and a mock of %s", async (name, login) => {
  const mock = (lines) => ["--mock", tempFile(lines)];
  const unnamed = name === "irc" || name === "ftp" ? [] : [[...mock("> something else\n"), "127.0.0.1", 0]];
  const url = `${name}://127.0.0.1:0`;
  for (const args of [
    [url],
    ["--raw", url],
    [...mock(text(login, "> ")), url],
    [...mock(text([...login.slice(0, -1), `${login.at(-1)}x`], "> ")), url],
    ...unnamed,
  ]) {
    const { flags, search } = sinks();
    const listener = binary.start([...flags, "-vl", ...args], { input: "" });
    (await connect(await listener.port())).socket.end(text(login));
    const { stdout, stderr } = await listener.done();
    await search(args.join(" "), args.includes("--raw") ? "" : stdout, stderr);
  }
});

test("a variable, --redact, another encoding, and a script that cannot be read", async () => {
  const { target } = await parrot(["!"]);
  const script = tempFile("> say {{$WORD}} {{base64 $WORD}} {{quote $WORD}}!\n< no\n");
  await clean("variable", ["--redact", "\\d+|%", "--check", script, ...target], { env: { WORD: SECRET } });
  await clean("--redact", ["--redact", "(?<=key=)[^!]+", ...target], { input: `key=${SECRET}!\n` });
  const latin1 = await serve((wire) => wire.hears("!").then(() => wire.socket.end(`${SECRET}\n`, "latin1")));
  for (const encoding of ["utf8", "latin1"])
    await clean(encoding, ["-E", encoding, "--check", script, ...latin1.target], { env: { WORD: SECRET } });
  const { stderr } = await binary.run(["check", tempFile(`> AUTH ${SECRET} {{unset}}\n`), ...target]);
  expect(stderr).toEndWith("\n  > AUTH ********\n");
});

test("a WebSocket's URL, its headers and its proxy", async () => {
  const messages = [...ECHOES.map((each) => frame(TEXT, each)), frame(BINARY, SECRET)];
  const proxy = await binary
    .ncat(["-vl", "--proxy-type", "http", "--proxy-auth", `joe:${SECRET}`, "127.0.0.1", 0])
    .port();
  for (const code of [1000, 1008]) {
    const afterwards = (wire) => wire.gets(CLOSE).then(() => wire.socket.end());
    const { url } = await serveFrames([...messages, frame(CLOSE, farewell(code, SECRET))], { afterwards });
    const env = { TOKEN: SECRET };
    await clean("password", [url.replace("//", `//joe:${encodeURIComponent(SECRET)}@`)]);
    await clean("query", [`${url}?accessToken=${encodeURIComponent(SECRET)}`]);
    await clean("header", ["--header", `Authorization: Bearer ${SECRET}`, url]);
    await clean("variable", ["--header", "X-Anything: {{$TOKEN}}", "--raw", url], { env });
    await clean("proxy", ["--proxy", `127.0.0.1:${proxy}`, "--proxy-auth", `joe:${SECRET}`, url]);
  }
});

test("--header reads a variable, and refuses one that is not set", async () => {
  const server = await serveFrames();
  const args = ["--header", "Authorization: Bearer {{$TOKEN}}", server.url];
  binary.start(args, { env: { TOKEN: "abc" } });
  expect((await server.next()).head).toContain("Authorization: Bearer abc\r\n");
  expect(await binary.run(args)).toMatchObject({ code: 2, stderr: expect.stringContaining("TOKEN is not set") });
});

test("with no protocol and no script, a listener shows all", async () => {
  const listener = binary.start(["-l", "127.0.0.1", 0], { input: "" });
  (await connect(await listener.port())).socket.end(`PASS ${SECRET}\n`);
  expect((await listener.done()).lines).toContain(`< PASS ${SECRET}`);
});

test.each([
  ["tcp", "Password: "],
  ["telnet", "\xff\xfb\x01Kennwort: "],
])("over %s, what is typed at %j is not echoed, recorded or remembered", async (scheme, prompt) => {
  const [server, { flags, search, history }] = [await serve(), sinks()];
  const pty = await binary
    .terminal([...flags, "--history", history, `${scheme}://${server.target.join(":")}`])
    .prompt();
  const wire = await server.next();
  pty.type("joe\r");
  await wire.hears("joe");
  wire.send(Buffer.from(prompt, "latin1"));
  await pty.endsWith("secret>");
  pty.type(`${SECRET}\r`);
  await wire.hears(SECRET);
  wire.send(`${SECRET}\r\nwelcome\r\n`);
  await pty.endsWith("< welcome", "confab>");
  pty.type(KEY.up);
  await pty.endsWith("confab> joe");
  pty.type(ctrl("u") + ctrl("d"));
  await pty.exited;
  await search(scheme, pty.raw);
  expect(readFileSync(history, "utf8")).toBe("joe\n");
});

needs("redis-server")("{{quote}} takes any password to Redis", async () => {
  const [{ port }, PASSWORD] = [await redis(), 'two words"\\\t'];
  const change = tempFile("> AUTH hunter2\n< +OK\n> CONFIG SET requirepass {{quote $PASSWORD}}\n< +OK\n");
  const ping = join(import.meta.dir, "../../examples/redis-ping.confab");
  const codes = [await binary.run(["check", change, `redis://127.0.0.1:${port}`], { env: { PASSWORD } })];
  codes.push(await binary.run(["check", ping, "127.0.0.1", port], { env: { PASSWORD } }));
  expect(codes.map(({ code }) => code)).toEqual([0, 0]);
});

everywhere("staying connected", ({ run }) => {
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
      ["--protocol", "smtp", "-w", "1s", "--redact", "(?<=token=)\\w+", "-T", path, "-o", dump, ...server.target],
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
});

test("a lone word in a URL, a token for XOAUTH2, IRC's PASS and a channel's key", async () => {
  const inUrl = encodeURIComponent(SECRET);
  const env = { CONFAB_PASSWORD: SECRET };
  /** Says each of `answers` after a line of the client's, and at last repeats all that it has heard. */
  const answering = async (greeting, ...answers) => {
    const { port } = await serve((wire) => {
      wire.send(greeting);
      wire.socket.on("data", () => wire.send(answers.shift() ?? "").then(() => answers.length || wire.socket.end()));
    });
    return `127.0.0.1:${port}`;
  };
  const refusal = `${ECHOES.join(" ")}\r\n`;
  await clean("redis", [`redis://${inUrl}@${await answering("", `-ERR ${refusal}`)}`]);
  await clean("nats", [`nats://${inUrl}@${await answering("INFO {}\r\n", `-ERR 'Authorization ${refusal}`)}`]);
  const mail = await answering("220 hi\r\n", "250 AUTH XOAUTH2\r\n", `334 ${base64(SECRET)}\r\n`, `535 ${refusal}`);
  await clean("xoauth2", ["--plaintext-login", "--auth", "xoauth2", `smtp://joe@${mail}`], { env });
  await clean("pass", ["--auth", "pass", `irc://joe@${await answering("", `ERROR :password ${refusal}`)}`], { env });
  await clean("key", [`irc://${await answering("", `:s 324 joe #a +k ${refusal}`)}`], { input: `JOIN #a ${SECRET}\n` });
});

needs("Linux")("a login to a well-known port, with no protocol given", async () => {
  // Every address of 127/8 is loopback, so this one leaves a real Redis on 127.0.0.1 alone.
  const answer = (wire) => wire.hears("\n").then(() => wire.socket.end(text([ECHOES.join(" ")])));
  const { target, wires } = await serve(answer, { host: "127.63.79.1", port: 6379 });
  for (const flags of [[], ["--raw"]]) await clean(`${flags}`, [...flags, ...target], { input: `AUTH ${SECRET}\n` });
  expect(wires[0].text).toBe(`AUTH ${SECRET}\n`);
});

test.each([
  ["with its offer to echo", ["\xff\xfb\x01Now type your password:\r\n"]],
  ["before that offer", ["Please enter your password.\r\n\r\n", "\xff\xfb\x01"]],
  ["in another language", ["\xff\xfb\x01Mot de passe :\r\n"]],
])("a Telnet server's question that is a whole line, %s", async (label, reads) => {
  const [{ port, next }, { flags, search, history }] = [await serve(), sinks()];
  const pty = binary.terminal([...flags, "--history", history, `telnet://127.0.0.1:${port}`]);
  const wire = await next();
  await wire.send(Buffer.from(reads[0], "latin1"));
  await pty.shows("< ");
  await wire.send(Buffer.from(reads[1] ?? "", "latin1"));
  await pty.shows("secret>");
  pty.type(`${SECRET}\r`);
  await wire.hears(SECRET);
  pty.type(ctrl("d"));
  await pty.exited;
  await search(label, pty.raw);
});

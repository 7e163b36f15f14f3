import { expect, test } from "bun:test";
import { dataOf, digest, events, fifo, noise, readText, tempFile, tempPath, until } from "../support/basics.ts";
import { good, present, trust } from "../support/certificates.ts";
import { binary, everywhere, Program } from "../support/program.ts";
import { ctrl } from "../support/pty.ts";
import { connect, serve, serveText } from "../support/servers.ts";
import { BINARY, CLOSE, farewell, frame, knock, MORE, PING, PONG, serveFrames, TEXT } from "../support/websocket.ts";

const bye = (code, reason) => frame(CLOSE, farewell(code, reason));
const say = (text) => frame(TEXT, text, { masked: true });
const textsOf = (wire) => wire.frames().flatMap(({ opcode, data }) => (opcode === TEXT ? `${data}` : []));
const answersClose = (wire) => wire.gets(CLOSE).then(() => wire.socket.end(bye(1000)));
const HERE = "ws://127.0.0.1:0/";

everywhere("WebSocket", ({ start, run }) => {
  test("a check and its mock talk over wss://, with a client certificate", async () => {
    const path = tempFile("< hello\n> PASS {{$PW}}\n< ok\n* closed\n");
    const mock = start(["-l", "--mock", path, ...present(good), ...trust(), "wss://127.0.0.1:0/chat"]);
    const url = `wss://localhost:${await mock.port()}/chat?room=1`;
    const check = await run(["--check", path, ...trust(), ...present(good), url], { env: { PW: "hunter2" } });
    expect([check.code, check.stderr, (await mock.done()).code]).toEqual([0, "", 0]);
    expect(check.stdout).toEndWith("< hello\n> PASS ********\n< ok\n* Disconnected\n");
  });
});

const { start, run, terminal, confabCommand } = binary;

test("the request has the path, the query and the headers, and none of it is recorded", async () => {
  const [server, path] = [await serveFrames([bye(1000)]), tempPath()];
  const flags = ["--header", "X-Key: hunter2", "--header", "B:é", "--origin", "https://a.test", "--subprotocol", "a,b"];
  const url = `ws://joe:hunter%32@127.0.0.1:${server.port}/a b?c=d`;
  const { code, stdout, stderr } = await run(["-vvv", "-T", path, "-o", `${path}.dump`, ...flags, url]);
  expect((await server.next()).head.split("\r\n")).toEqual(
    expect.arrayContaining([
      "GET /a%20b?c=d HTTP/1.1",
      `Host: 127.0.0.1:${server.port}`,
      `Authorization: Basic ${btoa("joe:hunter2")}`,
      "X-Key: hunter2",
      "B: Ã©",
      "Origin: https://a.test",
      "Sec-WebSocket-Protocol: a, b",
    ]),
  );
  expect(code).toBe(0);
  expect(stdout + stderr + readText(path) + readText(`${path}.dump`)).not.toMatch(/hunter|am9l/);
});

test("messages are shown and recorded, and a ping between fragments is answered", async () => {
  const [path, blob, split] = [tempPath(), noise(300), Buffer.from("é")];
  const server = await serveFrames([
    ...["one", "", "two\nthree\r\n"].map((text) => frame(TEXT, text)),
    frame(TEXT, split.subarray(0, 1), { fin: false }),
    frame(PING, "there?"),
    frame(MORE, split.subarray(1)),
    frame(BINARY, [0, 27, 255]),
    frame(BINARY, blob),
    bye(1001, "bed\x1btime"),
  ]);
  const { code, lines } = await start(["-T", path, server.url]).done();
  const shown = ["< one", "< ", "< two", "< three", "< é", "< [binary, 3 bytes] 00 1b ff"];
  expect([code, ...lines.slice(2, -2), lines.at(-1)]).toEqual([0, ...shown, "* Disconnected (1001: bed^[time)"]);
  expect(`${await (await server.next()).gets(PONG)}`).toBe("there?");
  expect(dataOf(events(path), "recv").slice(0, 5)).toEqual(["one", "", "two\n", "three\r\n", "é"]);
  expect(events(path).slice(-2)).toMatchObject([
    { event: "recv", binary: blob.toBase64() },
    { event: "disconnect", code: 1001, reason: "bed\x1btime" },
  ]);
  expect((await run(["--view", path])).stdout.replace(/^\[.*?\] /gm, "")).toContain(shown.join("\n"));
});

test("piped lines go as masked messages, and a late reply is waited for before the close", async () => {
  const [server, path] = [await serveFrames([], { afterwards: answersClose }), tempPath()];
  const confab = start(["-T", path, server.url], { input: "one\r\n\ntwo" });
  const wire = await server.next();
  await until(() => textsOf(wire).length === 3);
  wire.send(frame(TEXT, "late"));
  expect([(await confab.done()).code, confab.lines.at(-2)]).toEqual([0, "< late"]);
  expect([textsOf(wire), dataOf(events(path), "send")]).toEqual(Array(2).fill(["one", "", "two"]));
  expect(wire.frames().at(-1)).toEqual({ opcode: CLOSE, fin: true, masked: true, data: farewell(1000) });
});

test("a message that is still arriving is not silence, for the end of stdin or for -i", async () => {
  const text = "x".repeat(45);
  const trickle = (pieces) => async (wire) => {
    for (const piece of pieces) await wire.send(piece).then(() => Bun.sleep(100));
    wire.socket.end(bye(1000));
  };
  const bytes = [...frame(TEXT, text)].map((byte) => Buffer.of(byte));
  const fragments = [...text].map((each, at) => frame(at ? MORE : TEXT, each, { fin: at === text.length - 1 }));
  const runs = [bytes, fragments].flatMap((pieces) =>
    [[], ["-i", "2s", "--no-shutdown"]].map(async (flags) => {
      const { url } = await serveFrames([], { afterwards: trickle(pieces) });
      const { code, stdout } = await run(["--bare", ...flags, url], { input: "" });
      return [code, stdout];
    }),
  );
  expect(await Promise.all(runs)).toEqual(Array(4).fill([0, `${text}\n`]));
});

test("a line that is not UTF-8 goes and is recorded as binary, and a script made of that sends it so", async () => {
  const [server, path] = [await serveFrames([], { afterwards: answersClose }), tempPath()];
  await run(["-q", 0, "-T", path, server.url], { input: Buffer.from("a\nb\xff\r\nc\n", "latin1") });
  expect(dataOf(events(path), "send")).toEqual(["a", "[binary, 2 bytes] 62 ff", "c"]);
  const script = tempFile((await run(["--view", path, "--as-script"])).stdout);
  expect((await run(["--check", script, server.url])).code).toBe(0);
  const [first, second] = [await server.next(), await server.next()];
  expect([await first.gets(BINARY), second.frames()]).toEqual([Buffer.of(0x62, 0xff), first.frames()]);
  await run(["-q", 0, "-T", path, server.url], { input: Buffer.alloc(300, 0x80) });
  expect((await run(["--view", path, "--as-script"])).stdout).toContain(`> {{hex "${"80".repeat(300)}"}}`);
});

test("-q and Ctrl-D close with 1000", async () => {
  const server = await serveFrames([], { afterwards: answersClose });
  expect((await run(["-q", 0, server.url], { input: "one\n" })).code).toBe(0);
  const pty = await terminal([server.url]).prompt();
  pty.type(`two\r${ctrl("d")}`);
  expect(await pty.exited).toBe(0);
  for (const text of ["one", "two"]) {
    const wire = await server.next();
    expect([await wire.gets(CLOSE), textsOf(wire)]).toEqual([farewell(1000), [text]]);
  }
});

test("input that the server's close left unsent is a failure", async () => {
  const server = await serveFrames([], {
    afterwards: (wire) => wire.gets(TEXT).then(() => wire.socket.pause().write(bye(1000))),
  });
  const { code, stderr } = await run(["--bare", server.url], { input: `${"x".repeat(999)}\n`.repeat(50_000) });
  expect([code, stderr]).toEqual([1, expect.stringContaining("not delivered")]);
});

test.each([
  ["no code", [frame(CLOSE)], 0, "", undefined],
  ["another code", [bye(1008, "no")], 1, "code 1008 (policy violation): no", 1008],
  ["invalid UTF-8", [frame(TEXT, [0xff])], 1, "invalid UTF-8", 1007],
  ["half a message", [frame(TEXT, "a\n", { fin: false }), bye(1000)], 1, "in the middle of a message", 1000],
  ["a reserved opcode", [frame(3)], 1, "reserved opcode 3", 1002],
  ["a reserved bit", [frame(TEXT, "", { reserved: 4 })], 1, "reserved bit", 1002],
  ["a huge message", [frame(TEXT, "", { claims: 2 ** 50 })], 1, "a message of over 16 MiB", 1009],
])("a close for %s", async (_, frames, exitCode, why, answer) => {
  const server = await serveFrames([frame(TEXT, "before"), ...frames]);
  const { code, lines, stderr } = await start([server.url]).done();
  expect([code, lines[2], stderr]).toEqual([exitCode, "< before", expect.stringContaining(why)]);
  expect(await (await server.next()).gets(CLOSE)).toEqual(answer ? farewell(answer) : Buffer.alloc(0));
});

test("a failed upgrade, and an end with no close frame, name their cause", async () => {
  const answering = async (text) => `ws://127.0.0.1:${(await serveText(text)).port}`;
  const spoiled = async (...change) => (await serveFrames([], { edit: (answer) => answer.replace(...change) })).url;
  for (const [url, why] of [
    [(await serveFrames([], { afterwards: ({ socket }) => socket.end() })).url, "ended with no close frame"],
    [await spoiled("Accept: ", "Accept: x"), "Sec-WebSocket-Accept is wrong"],
    [await spoiled("OK", "OK\r\nSec-WebSocket-Extensions: permessage-deflate"), "an extension that was not offered"],
    [await spoiled("OK", "OK\r\nSec-WebSocket-Protocol: a"), "a subprotocol that was not offered"],
    [await answering("HTTP/1.1 401 No\r\n\r\n"), "answered 401 No"],
    [await answering("HTTP/1.1 301 Moved\r\nLocation: wss://a.test/b\r\n\r\n"), "redirects to wss://a.test/b"],
    [await answering("220 mail\r\n"), "does not speak HTTP"],
  ]) {
    const { code, stderr } = await start([url]).done();
    expect([code, stderr]).toEqual([1, expect.stringContaining(why)]);
  }
  const silent = await run(["-w", "50ms", `ws://127.0.0.1:${(await serve()).port}`]);
  expect([silent.code, silent.stderr]).toEqual([1, expect.stringContaining("no answer within")]);
});

test("--ping-interval keeps a link that answers, and reconnects one that does not", async () => {
  const server = await serveFrames();
  const confab = start(["--ping-interval", "300ms", "--reconnect", "--reconnect-delay", "5ms", server.url]);
  const wire = await server.next();
  await wire.gets(PING);
  wire.send(frame(PONG));
  await confab.says("dead link");
  expect(wire.frames().map(({ opcode }) => opcode)).toEqual([PING, PING]);
  await server.next();
});

test("the last of a burst of pings is answered", async () => {
  const server = await serveFrames([...Array(10_000).fill(frame(PING)), frame(PING, "last")]);
  start([server.url]);
  const wire = await server.next();
  const last = await until(() => wire.frames().find(({ data }) => data.length > 0));
  expect([last.opcode, `${last.data}`]).toEqual([PONG, "last"]);
});

test("IRC has its subprotocol, its PONG and its secrets, and no CR LF", async () => {
  const server = await serveFrames([frame(TEXT, "PING :a")]);
  const confab = start(["--protocol", "irc", server.url]);
  const wire = await server.next();
  await wire.gets(TEXT);
  confab.write("PASS hunter2\n");
  await confab.says("> PASS ********");
  await until(() => textsOf(wire).length === 2);
  expect(textsOf(wire)).toEqual(["PONG :a", "PASS hunter2"]);
  expect(wire.head).toContain("Sec-WebSocket-Protocol: text.ircv3.net, binary.ircv3.net\r\n");
});

test("--raw passes bytes as binary messages, both ways", async () => {
  const [up, down] = [noise(3 << 20), noise(1 << 20)];
  const listener = start(["--raw", "-vl", HERE], { input: down });
  const client = await run(["--raw", `ws://127.0.0.1:${await listener.port()}`], { input: up });
  const heard = await listener.done();
  expect([client.code, heard.code, digest(client.output), digest(heard.output)]).toEqual([
    0,
    0,
    digest(down),
    digest(up),
  ]);
});

test("a stuck screen does not stall it, and --max-backlog pauses it with nothing lost", async () => {
  const count = 400_000;
  const flood = Array.from({ length: count }, (_, index) => frame(TEXT, `${index}`.padEnd(100)));
  for (const flags of [[], ["--max-backlog", "1M"]]) {
    const [server, screen] = [await serveFrames([Buffer.concat(flood), frame(PING), bye(1000)]), fifo()];
    const reader = new Program(["sh", "-c", `exec 3<&0 <${screen}; read go <&3; cat`]);
    const confab = new Program([
      "sh",
      "-c",
      `exec "$@" >${screen}`,
      "sh",
      ...confabCommand,
      "--bare",
      ...flags,
      server.url,
    ]);
    if (flags.length > 0) await confab.says("paused reading");
    else await (await server.next()).gets(PONG);
    reader.write("go\n");
    const { lines } = await reader.done();
    expect([await confab.exited, lines.length, lines.every((line, index) => +line === index)]).toEqual([
      0,
      count,
      true,
    ]);
  }
});

test("a listener turns away plain HTTP, other paths and other sites, and waits for its one client", async () => {
  const confab = start(["-l", "--origin", "https://friend.test", "ws://127.0.0.1:0/chat"]);
  const port = await confab.port();
  (await connect(port)).send("GET /chat HTT");
  const plain = await fetch(`http://127.0.0.1:${port}/chat`);
  expect([plain.status, await plain.text()]).toEqual([426, "This is a WebSocket server.\n"]);
  expect((await knock(port)).head).toStartWith("HTTP/1.1 404");
  for (const origin of ["https://other.test", "null", "http://localhost.other.test", "http://friend.test"])
    expect((await knock(port, { path: "/chat", headers: [`Origin: ${origin}`] })).head).toStartWith("HTTP/1.1 403");
  const wire = await knock(port, { path: "/chat", headers: ["Origin: https://friend.test"] });
  expect(wire.head).toContain("Sec-WebSocket-Accept: s3pPLMBiTxaQ9kYGzzhZRbK+xOo=");
  confab.write("hello\n");
  expect(`${await wire.gets(TEXT)}`).toBe("hello");
  wire.socket.end(Buffer.concat([say("hi"), frame(CLOSE, farewell(1000), { masked: true })]));
  expect([(await confab.done()).code, confab.lines.at(-2)]).toEqual([0, "< hi"]);
});

test("a broker relays messages, and a stalled handshake takes no one's place", async () => {
  const port = await start(["-l", "--broker", "-m", 2, HERE]).port();
  for (const _ of [1, 2]) await connect(port);
  const [one, two] = [await knock(port), await knock(port, { headers: ["Origin: http://localhost:3000"] })];
  two.send(Buffer.concat([say("hello"), frame(BINARY, [255, 10, 0], { masked: true }), say("a\nb")]));
  await until(() => one.frames().length >= 3);
  expect([textsOf(one), await one.gets(BINARY)]).toEqual([["hello", "a\nb"], Buffer.of(255, 10, 0)]);
});

test("a child gets a line for each message, and its end closes with 1000", async () => {
  const port = await start([
    "-lk",
    "-c",
    "read a; read b; printf '%s,' $a; sleep 0.1; echo $b; printf end",
    HERE,
  ]).port();
  const wire = await knock(port);
  wire.send(Buffer.concat([say("one"), say("two")]));
  expect(await wire.gets(CLOSE)).toEqual(farewell(1000));
  const messages = wire.frames().map(({ data, fin, opcode }) => (opcode === CLOSE ? "" : `${data}${fin ? "|" : ""}`));
  expect(messages.join("")).toBe("one,two|end|");
});

test("a line is one message of the right kind, however it was cut into reads", async () => {
  const long = Buffer.concat([Buffer.alloc(3 << 20, "x"), Buffer.of(0xe9)]);
  const child = String.raw`printf 'a\r'; sleep 0.1; printf '\ncaf'; sleep 0.1; printf '\351\n\303'; sleep 0.1; printf '\251\n\351'`;
  const server = await serveFrames([], { afterwards: answersClose });
  const messages = async (flags, options) => {
    expect((await run(["--bare", ...flags, server.url], options)).code).toBe(0);
    return (await server.next())
      .frames()
      .slice(0, -1)
      .map(({ opcode, data }) => [opcode, digest(data)]);
  };
  expect(await messages(["-c", child])).toEqual(
    [
      [TEXT, "a"],
      [BINARY, "caf\xe9"],
      [TEXT, "\xc3\xa9"],
      [BINARY, "\xe9"],
    ].map(([opcode, data]) => [opcode, digest(Buffer.from(data, "latin1"))]),
  );
  expect(await messages(["-q", 1], { input: long })).toEqual([[BINARY, digest(long)]]);
});

test("a child that has closed its stdout still gets the messages that come after a silence", async () => {
  const afterwards = async (wire) => {
    await Bun.sleep(2500);
    wire.socket.end(wire.frames().length > 0 ? bye(1000) : Buffer.concat([frame(TEXT, "late"), bye(1000)]));
  };
  const [path, server] = [tempPath(), await serveFrames([], { afterwards })];
  expect([(await run(["-c", `exec cat >${path}`, server.url])).code, readText(path)]).toEqual([0, "late\n"]);
});

test("a slow child finishes its input after the close, and a child that was sent nothing is ended", async () => {
  const path = tempPath();
  const leaves = { afterwards: ({ socket }) => socket.end() };
  const [talker, silent] = [
    await serveFrames([frame(TEXT, "one"), bye(1000)], leaves),
    await serveFrames([bye(1000)], leaves),
  ];
  const runs = [run(["-c", `sleep 3; cat >${path}`, talker.url]), run(["-c", "exec sleep 1000", silent.url])];
  expect([(await Promise.all(runs)).map(({ code }) => code), readText(path)]).toEqual([[0, 0], "one\n"]);
});

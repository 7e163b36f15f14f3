// A WebSocket message stays one message, and the handshake follows RFC 6455, section 4.
import { expect, test } from "bun:test";
import { bytes, events, eventsIn, tempFile, tempPath } from "../support/basics.ts";
import { binary } from "../support/program.ts";
import { connect, serve } from "../support/servers.ts";
import { BINARY, CLOSE, farewell, frame, knock, serveFrames, TEXT, upgradeRequest } from "../support/websocket.ts";

const { run, start, terminal } = binary;
const script = (...lines) => tempFile(`${lines.join("\n")}\n`, "s.confab");
const saying = (...texts) =>
  serveFrames([...texts.map((text) => frame(TEXT, text)), frame(CLOSE, farewell(1000))], ends);
const ends = { afterwards: ({ socket }) => socket.on("data", () => socket.end()) };
const received = (log) => events(log).filter(({ event }) => event === "recv");

test("a large message is one line and one event, unless -M cuts it, and then the cuts are marked", async () => {
  const json = JSON.stringify({ text: "x".repeat(230_000) });
  const [server, whole, cut] = [await saying(json), tempPath(), tempPath()];
  expect((await run(["--bare", "-T", whole, server.url])).stdout).toBe(`${json}\n`);
  expect(received(whole).length).toBe(1);
  await run(["-M", "128K", "-T", cut, server.url]);
  expect(received(cut).map(({ continued }) => continued)).toEqual([true, undefined]);
  expect((await run(["view", cut, "--bare", "--only", '^{"text":"x+"}$'])).stdout).toBe(`${json}\n`);
});

test("each line of a message but the last is marked, and view --json gives the message whole", async () => {
  const [messages, log] = [['{\n "a": 1\n}', "b\n", "", "c"], tempPath()];
  await run(["-T", log, (await saying(...messages)).url]);
  expect(received(log).slice(0, 3)).toMatchObject([{ continued: true }, { continued: true }, { data: "}" }]);
  const viewed = eventsIn((await run(["view", log, "--json"])).stdout);
  expect(viewed.filter(({ event }) => event === "recv").map(({ data }) => data)).toEqual(messages);
});

test("a broker passes each message on whole, as text or binary as it came", async () => {
  const broker = start(["-l", "--broker", "ws://127.0.0.1:0/"]);
  const port = await broker.port();
  const [speaker, hearer] = [await knock(port), await knock(port)];
  await broker.says(/(Connection from.*){2}/s);
  speaker.send(
    Buffer.concat([frame(TEXT, '{\n "a": 1\n}', { masked: true }), frame(BINARY, "a\nb", { masked: true })]),
  );
  await hearer.gets(BINARY);
  expect(hearer.frames().map(({ opcode, data }) => [opcode, `${data}`])).toEqual([
    [TEXT, '{\n "a": 1\n}'],
    [BINARY, "a\nb"],
  ]);
});

test("a script and Alt-Enter can put a newline into a message, and a value from outside cannot", async () => {
  const server = await serveFrames();
  start(["--script", script('> CONNECT{{"\\n\\n\\u0000"}}'), server.url]);
  expect(`${await (await server.next()).gets(TEXT)}`).toBe("CONNECT\n\n\0");
  (await terminal([server.url]).prompt()).type("a\x1b\rb\r");
  expect(`${await (await server.next()).gets(TEXT)}`).toBe("a\nb");
  expect((await run(["check", script("> {{a}}"), "--set", "a=x\ny", server.url])).code).toBe(2);
});

test("a recorded step matches a whole message", async () => {
  const log = tempPath();
  await run(["-T", log, (await saying("a\nok")).url]);
  const recording = tempFile((await run(["view", log, "--as-script"])).stdout);
  const codeFor = async (text) => (await run(["check", recording, (await saying(text)).url])).code;
  expect(await Promise.all(["a\nok", "a\nokay, that failed", "a\nok\nmore"].map(codeFor))).toEqual([0, 3, 3]);
});

test("--raw --text sends text messages", async () => {
  const server = await serveFrames();
  start(["--raw", "--text", server.url]).write("é");
  expect(`${await (await server.next()).gets(TEXT)}`).toBe("é");
});

test("interim responses and many cookies come before an upgrade", async () => {
  const cookies = `Set-Cookie: a=${"b".repeat(4000)}\r\n`.repeat(4);
  const edit = (answer) => `HTTP/1.1 103 Early Hints\r\nLink: </a>\r\n\r\n${answer.replace("\r\n", `\r\n${cookies}`)}`;
  const server = await serveFrames([frame(TEXT, "in")], { edit });
  expect((await start([server.url]).says(/< (in)/))[1]).toBe("in");
});

test("a refusal shows the start of its body, as text", async () => {
  const body = '{"error":"token expired\x1b[2J"}';
  for (const rest of [
    `Content-Length: ${body.length}\r\n\r\n${body}`,
    `Transfer-Encoding: chunked\r\n\r\n${body.length.toString(16)}\r\n${body}\r\n0\r\n\r\n`,
  ]) {
    const { port } = await serve((wire) => wire.send(`HTTP/1.1 401 Unauthorized\r\n${rest}`));
    const { code, stderr } = await run([`ws://127.0.0.1:${port}/`]);
    expect([code, stderr]).toEqual([1, expect.stringContaining('{"error":"token expired^[[2J"}')]);
  }
});

test("a token at the end of a long status line is not cut out of its mask", async () => {
  const TOKEN = "Secret0123456789".repeat(3);
  for (const padding of [70, 170]) {
    const { port } = await serve(({ socket }) => socket.end(`HTTP/1.1 401 ${"x".repeat(padding)} ${TOKEN}\r\n\r\n`));
    const { stderr } = await run(["--header", "Authorization: {{$TOKEN}}", `ws://127.0.0.1:${port}/`], {
      env: { TOKEN },
    });
    expect([stderr.includes("401 xxx"), stderr.includes("Secret")]).toEqual([true, false]);
  }
});

test("a listener checks the method and the version, and knows an origin with its default port", async () => {
  const port = await start(["-lk", "--origin", "https://app.example.org:443", "ws://127.0.0.1:0/"]).port();
  const statusOf = async (request) => {
    const wire = await connect(port);
    wire.send(request);
    await wire.hears("\r\n");
    return Number(wire.text.split(" ")[1]);
  };
  const good = upgradeRequest({ headers: ["Origin: https://app.example.org"] });
  const requests = [good, good.replace("GET", "POST"), good.replace("HTTP/1.1", "HTTP/1.0")];
  expect(await Promise.all(requests.map(statusOf))).toEqual([101, 405, 400]);
  const malformed = [
    ...[good.replace("Host: x", "Host:"), good.replace("GET /", "GET "), good.replace("GET /", "GET /?a#b")],
    ...["Content-Length: 5", 'Sec-WebSocket-Protocol: a b;"'].map((header) => upgradeRequest({ headers: [header] })),
  ];
  expect(await Promise.all(malformed.map(statusOf))).toEqual(malformed.map(() => 400));
});

test("a percent escape in a password is sent as that byte", async () => {
  const server = await serveFrames();
  start([server.url.replace("//", "//joe:caf%e9@")]);
  expect((await server.next()).head).toContain(`Basic ${bytes("joe:caf\xe9").toBase64()}\r\n`);
});

test("a server may pick binary.ircv3.net", async () => {
  const edit = (answer) => answer.replace("\r\n", "\r\nSec-WebSocket-Protocol: binary.ircv3.net\r\n");
  const server = await serveFrames([frame(BINARY, "PING :x")], { edit });
  start(["--protocol", "irc", server.url]);
  expect(`${await (await server.next()).gets(BINARY)}`).toBe("PONG :x");
});

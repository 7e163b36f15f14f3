// A WebSocket message stays one message: on the screen, in a transcript, through a broker and in a script.
import { expect, test } from "bun:test";
import { dataOf, events, eventsIn, tempFile, tempPath, until } from "../support/basics.ts";
import { needs } from "../support/needs.ts";
import { binary, memoryMiB } from "../support/program.ts";
import { BINARY, CLOSE, farewell, frame, knock, serveFrames, TEXT } from "../support/websocket.ts";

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

test("a character that two raw messages share is recorded whole", async () => {
  const [text, transcript] = [Buffer.from("日本語\n"), tempPath()];
  const server = await serveFrames([frame(BINARY, text.subarray(0, 4)), frame(BINARY, text.subarray(4))]);
  const confab = start(["--raw", "-T", transcript, server.url]);
  const wire = await server.next();
  const before = wire.bytes.length;
  confab.write(text.subarray(0, 5));
  await until(() => wire.bytes.length > before);
  confab.write(text.subarray(5));
  const recorded = (kind) => dataOf(events(transcript), kind).join("");
  await until(() => recorded("send").endsWith("\n") && recorded("recv").endsWith("\n"));
  expect([recorded("send"), recorded("recv")]).toEqual(["日本語\n", "日本語\n"]);
});

needs("Linux")("a piped line of 400 MiB is not held in memory", async () => {
  const server = await serveFrames();
  const confab = start(["--bare", "--no-shutdown", server.url]);
  const { socket } = await server.next();
  socket.removeAllListeners("data").resume();
  const mebibyte = Buffer.alloc(1 << 20, "x");
  for (let sent = 0; sent < 400; sent++) await new Promise((done) => confab.child.stdin.write(mebibyte, done));
  confab.write("\n");
  await until(() => socket.bytesRead > 400 << 20);
  expect(memoryMiB(confab.child.pid, "VmHWM")).toBeLessThan(380);
});

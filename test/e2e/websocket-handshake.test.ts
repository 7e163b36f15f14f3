// A WebSocket's opening handshake follows RFC 6455, section 4.
import { expect, test } from "bun:test";
import { bytes } from "../support/basics.ts";
import { binary } from "../support/program.ts";
import { connect, serve } from "../support/servers.ts";
import { BINARY, frame, serveFrames, TEXT, upgradeRequest } from "../support/websocket.ts";

const { run, start } = binary;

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

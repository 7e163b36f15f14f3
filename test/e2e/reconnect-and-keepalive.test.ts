// Staying connected: --reconnect, --ping, --every and TCP keepalive.
import { expect, test } from "bun:test";
import { openSync } from "node:fs";
import { digest, events, kindsOf, numbered, tempFile, tempPath, until } from "../support/basics.ts";
import { needs } from "../support/needs.ts";
import { redis, scriptedPeer } from "../support/peers.ts";
import { binary, everywhere, Program } from "../support/program.ts";
import { freePort, serve, serveEcho, serveText } from "../support/servers.ts";
import { frame, serveFrames, TEXT } from "../support/websocket.ts";

const { start, run } = binary;

const QUICKLY = ["--reconnect", "--reconnect-delay", "5ms"];
const withPeer = needs("python3", "Linux");

everywhere("staying connected", ({ start, run }) => {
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

  needs("ss")("TCP keepalive is on", async () => {
    const server = await serve();
    await start(server.target).says("Connected");
    expect((await new Program(["ss", "-tnoH", "dst", `127.0.0.1:${server.port}`]).done()).stdout).toContain(
      "keepalive",
    );
  });
});

withPeer("a link that is given up is reset, so that nothing arrives twice", async () => {
  const [input, peer] = [numbered(10_000), await scriptedPeer("sleep=2 read-until-reset / read")];
  const confab = start(
    ["--raw", "--reconnect", "--reconnect-delay", "1500ms", "-i", "500ms", "-q", 0, ...peer.target],
    {
      stdin: openSync(tempFile(input), "r"),
    },
  );
  expect([await confab.exited, digest(`${await peer.heard(0)}${await peer.heard(1)}`)]).toEqual([0, digest(input)]);
});

test("--reconnect --send-only ends with its input", async () => {
  const server = await serveEcho();
  const { code } = await run(["--reconnect", "--send-only", ...server.target], { input: "a\n" });
  expect([code, server.wires.map(({ text }) => text)]).toEqual([0, ["a\n"]]);
});

test("--reconnect connects again though its child says nothing", async () => {
  const server = await serveText("bye\n");
  start(["--reconnect", "--reconnect-delay", "10ms", "-c", "exec sleep 30", ...server.target]);
  expect(await until(() => server.wires.length > 1)).toBe(true);
});

test("--every goes on while the peer talks, and after the end of stdin", async () => {
  const afterwards = (wire) => wire.socket.on("data", () => wire.send(frame(TEXT, "chatter")));
  const server = await serveFrames([], { afterwards });
  await start(["--every", "20ms=>beat", server.url], { input: "" }).says(/(chatter.*){5}/s);
  expect(
    (await server.next())
      .frames()
      .slice(0, 5)
      .map(({ data }) => `${data}`),
  ).toEqual(Array(5).fill("beat"));
});

needs("redis-server")("--every and --ping stay out of a value that is half sent", async () => {
  const url = `redis://:hunter2@127.0.0.1:${(await redis()).port}`;
  for (const flags of [
    ["--every", "5ms=>PING"],
    ["--ping", "PING", "--ping-interval", "500ms"],
  ]) {
    const confab = start([...flags, url]);
    confab.write("*3\n$3\nSET\n$1\nk\n$10\nab\n");
    await confab.says("> ab\n");
    // Another run tells when several periods are over.
    await start([...flags, url]).says(/(PONG.*){3}/s);
    confab.write("cdefgh\nGET k\n");
    await confab.says(/< ab\n< cdefgh\n.*PONG/s);
  }
});

test("no heartbeat but DONE breaks into IMAP's IDLE", async () => {
  const server = await serve(async (wire) => {
    wire.send("* OK hi\r\n");
    await wire.hears("a IDLE\r\n");
    wire.send("+ idling\r\n");
  });
  const confab = start(["--every", "5ms=>p NOOP", "--every", "100ms=>DONE", `imap://127.0.0.1:${server.port}`], {
    input: "a IDLE\n",
  });
  await confab.says(/idling.*DONE/s);
  expect(/IDLE\n(.*?)> DONE/s.exec(confab.stdout)[1]).not.toContain(">");
});

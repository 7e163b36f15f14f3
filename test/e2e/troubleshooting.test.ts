import { expect } from "bun:test";
import { join } from "node:path";
import { ROOT } from "../../scripts/compile.ts";
import { bytes, fifo, numbered, readText, tempFile } from "../support/basics.ts";
import { expired, good, otherName, trust } from "../support/certificates.ts";
import { needs } from "../support/needs.ts";
import { binary, Program } from "../support/program.ts";
import { freePort, serve, serveText } from "../support/servers.ts";
import { serveFrames } from "../support/websocket.ts";

const at = async (server, ...flags) => [...flags, ...(await server).target];
const afterData = (act) => serve(({ socket }) => socket.once("data", () => act(socket)));
const url = async (start, server) => `${start}@${(await server).target.join(":")}`;
const answersWith = (reply, { greeting = "" } = {}) =>
  serve(({ socket }) => socket.on("data", () => socket.write(reply)).write(greeting));

/** A command line for each message on the page, in its order. */
const PROVOCATIONS = [
  async () => ["127.0.0.1", await freePort()],
  async () => ["-w", "50ms", "--proxy", (await serve()).target.join(":"), "127.0.0.1", 1],
  () => at(serve(), "-l"),
  () =>
    at(
      afterData((socket) => socket.resetAndDestroy()),
      "-S",
      tempFile("hi\n"),
      "--startup-wait-ms",
      0,
    ),
  () => at(serveText("220 plain text\r\n"), "--tls"),
  () => at(serve(), "--tls", "-w", "300ms"),
  () => at(serve(undefined, { secure: good }), "--tls"),
  () => at(serve(undefined, { secure: otherName }), "--tls", ...trust()),
  () => at(serve(undefined, { secure: expired }), "--tls", ...trust()),
  () => at(serve(undefined, { secure: { ...good, maxVersion: "TLSv1.2" } }), "--tls", "--tls-min", "1.3"),
  async () => [await url("smtp://joe", serve())],
  async () => [await url("redis://:hunter2", answersWith("-WRONGPASS no\r\n"))],
  async () => [await url("pop3://joe:hunter2", answersWith("-ERR no\r\n", { greeting: "+OK hi\r\n" }))],
  () => at(serveText(bytes("caf\xe9\n"))),
  () => at(serveText(numbered(200_000)), "--max-backlog", "1M"),
  () => at(serve(), "-T", "/dev/full"),
  () => at(serveText(`${"a".repeat(200)}cb\n`), "--hide", String.raw`^(a*)*(a*)*\1\2b$`),
  () => at(serve(), "--ping", "hi", "--ping-interval", "20ms"),
  () =>
    at(
      afterData((socket) => socket.destroy()),
      "-d",
      "100ms",
    ),
  () =>
    at(
      afterData((socket) => socket.resetAndDestroy()),
      "-S",
      tempFile("hi\n"),
      "--startup-wait-ms",
      0,
    ),
  () => at(serveText(""), "--protocol", "smtp"),
  () => at(serve(), "--protocol", "redis", "-w", "300ms"),
  () => at(answersWith("554 no\r\n", { greeting: "200 hi\r\n" }), "--protocol", "nntp"),
  () => at(answersWith("-ERR no\r\n"), "--protocol", "redis", "--fail", "-q", "100ms"),
  () => at(serveText("bye\n")),
  () => at(serveText("no\n"), "--check", tempFile("< yes\n")),
  () => at(serve(), "--check", tempFile("* timeout 20ms\n< yes\n")),
  async () => [`ws://${(await serveText("HTTP/1.1 404 Not Found\r\n\r\n")).target.join(":")}`],
  async () => [(await serveFrames([], { afterwards: ({ socket }) => socket.end() })).url],
  async () => ["--startup-wait-ms", 0, "-S", tempFile("hi\n"), (await serveFrames()).url],
];

/** What is piped in when one of these arguments is given. Otherwise stdin stays open. */
const STDIN_WITH = { "-d": numbered(50), "-S": "", smtp: "", redis: "PING\n", nntp: "POST\ntext\n.\n" };

needs("Linux")("each message on the troubleshooting page is one that confab gives, word for word", async () => {
  const messages = readText(join(ROOT, "docs/troubleshooting.md")).match(/(?<=^### `).*(?=`$)/gm);
  expect(messages).toHaveLength(PROVOCATIONS.length);
  for (const [index, message] of messages.entries()) {
    const args = await PROVOCATIONS[index]();
    // Nobody reads stdout.
    const command = ["sh", "-c", `exec "$@" 1<>${fifo()}`, "sh", ...binary.confabCommand, ...args];
    const input = STDIN_WITH[args.find((arg) => arg in STDIN_WITH)];
    const confab = new Program(command, { input });
    await confab.says(new RegExp(message.split("…").map(RegExp.escape).join(".*")));
    confab.child.kill("SIGKILL");
  }
});

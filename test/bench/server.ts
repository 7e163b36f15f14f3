// The benchmark's loopback server, in a process of its own. Each line on stdin asks for a port that serves one load.
import { once } from "node:events";
import * as net from "node:net";
import * as tls from "node:tls";
import iconv from "iconv-lite";
import { countNewlines } from "../../src/text/run.ts";
import { noise } from "../support/basics.ts";
import { good } from "../support/certificates.ts";
import { acceptance, CLOSE, farewell, frame, TEXT } from "../support/websocket.ts";

const WORDS = "the socket reader never waits for a slow disk or terminal and no line is lost".split(" ");

const CHINESE = [..."套接字读取从不等待缓慢的磁盘或终端没有一行会丢失"];
const RUSSIAN = "читатель сокета никогда не ждёт медленный диск или терминал".split(" ");

const block = (line) => Buffer.from(Array.from({ length: 10_000 }, (_, index) => line(index)).join(""));
const some = (words, count, index) =>
  Array.from({ length: count }, (_, at) => words[(index * 7 + at * at) % words.length]);
const from = (index) => `:nick${index % 997}!~nick${index % 997}@host.example`;

/** About 100 bytes, and one in ten has non-ASCII text. */
const ircLine = (index) =>
  `${from(index)} PRIVMSG #channel :${some(WORDS, 10, index).join(" ")}${index % 10 ? "" : " héllo 日本語 😀"}\r\n`;

/** One in ten is a JOIN, a PART or a QUIT, and one in ten thousand asks for a reply. */
function busyLine(index) {
  if (index === 1) return `${from(index)} PRIVMSG confab :ping\r\n`;
  return index % 10 === 5 ? `${from(index)} ${["JOIN", "PART", "QUIT"][index % 3]} #channel\r\n` : ircLine(index);
}

const chatLine = (index) =>
  `${from(index)} PRIVMSG #channel :${index % 2 ? some(CHINESE, 22, index).join("") : some(RUSSIAN, 6, index).join(" ")}\r\n`;

function jsonLine(index) {
  const msg = some(WORDS, 4, index).join(" ");
  return `${JSON.stringify({ time: "2026-03-01T12:00:00Z", level: "info", app: "api", id: index, msg, path: "/v1/a" })}\n`;
}

const colouredLine = (index) =>
  `\x1b[2m2026-03-01T12:00:00Z\x1b[0m \x1b[32mINFO\x1b[0m api ${index} ${some(WORDS, 10, index).join(" ")}\n`;
const japaneseLine = (index) =>
  `${from(index)} PRIVMSG #channel :${some([..."日本語の行は失われない"], 20, index).join("")}\r\n`;
const frenchLine = (index) => `${from(index)} PRIVMSG #channel :déjà ${some(WORDS, 10, index).join(" ")}\r\n`;
const replaced = (pattern, text) => Buffer.from(block(ircLine).toString("latin1").replace(pattern, text), "latin1");

const MIB = 1 << 20;
const BLOCKS = {
  irc: block(ircLine),
  busy: block(busyLine),
  chat: block(chatLine),
  json: block(jsonLine),
  coloured: block(colouredLine),
  japanese: iconv.encode(`${block(japaneseLine)}`, "shift_jis"),
  french: iconv.encode(`${block(frenchLine)}`, "cp1252"),
  cr: replaced(/\r\n/g, "\r"),
  // Each line ends with a go-ahead.
  iac: replaced(/\r\n/g, "\r\n\xff\xf9"),
  secret: replaced(/#channel/g, "hunter2secret"),
  long: Buffer.alloc(64 * MIB, "x").fill("\n", 64 * MIB - 1),
  line: Buffer.from("hello\r\n"),
  newlines: Buffer.alloc(MIB, "\n"),
  unbroken: Buffer.alloc(MIB, "x"),
  random: noise(MIB),
  byte: Buffer.from("x"),
  messages: Buffer.concat(
    Array.from({ length: 10_000 }, (_, index) => frame(TEXT, `message ${index} `.padEnd(100, "x"))),
  ),
};

async function pour(socket, block, times, stays, last = "") {
  for (let sent = 0; sent < times && !socket.destroyed; sent++) await new Promise((done) => socket.write(block, done));
  if (!stays) socket.end(last);
}

function pourAfterJoin(socket, said, block, times) {
  if (!said.includes("JOIN")) return;
  socket.write(":logger!l@host JOIN #channel\r\n");
  pour(socket, BLOCKS[block], times);
}

for await (const request of console) {
  if (!request) break;
  const { block, times, secure, stays, first, last } = JSON.parse(request);
  const serve = (socket) => {
    socket.setNoDelay().on("error", () => {});
    if (block === "messages")
      socket.once("data", (head) => {
        socket.write(acceptance(`${head}`));
        pour(socket, BLOCKS[block], times, false, frame(CLOSE, farewell(1000)));
      });
    else if (block === "ok")
      socket
        .on("data", (commands) => socket.write("+OK\r\n".repeat(countNewlines(commands))))
        .on("end", () => socket.end());
    else if (first) socket.write(first, () => socket.on("data", (said) => pourAfterJoin(socket, said, block, times)));
    else if (block) pour(socket.resume(), BLOCKS[block], times, stays, last);
    else socket.resume().on("end", () => socket.end());
  };
  const server = (secure ? tls : net).createServer({ allowHalfOpen: true, ...(secure && good) }, serve);
  await once(server.listen(0, "127.0.0.1"), "listening");
  console.log(server.address().port);
}
process.exit();

// The benchmark's loopback server, in a process of its own. Each line on stdin asks for a port that serves one load.
import { once } from "node:events";
import * as net from "node:net";
import * as tls from "node:tls";
import { noise } from "../support/basics.ts";
import { good } from "../support/certificates.ts";
import { acceptance, CLOSE, farewell, frame, TEXT } from "../support/websocket.ts";

const WORDS = "the socket reader never waits for a slow disk or terminal and no line is lost".split(" ");

/** Ten thousand lines of about 100 bytes, one in ten with non-ASCII text. */
function ircBlock() {
  const line = (index) => {
    const words = Array.from({ length: 10 }, (_, at) => WORDS[(index * 7 + at * at) % WORDS.length]).join(" ");
    const nick = `nick${index % 997}`;
    return `:${nick}!~${nick}@host.example PRIVMSG #channel :${words}${index % 10 ? "" : " héllo 日本語 😀"}\r\n`;
  };
  return Buffer.from(Array.from({ length: 10_000 }, (_, index) => line(index)).join(""));
}

const MIB = 1 << 20;
const BLOCKS = {
  irc: ircBlock(),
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

for await (const request of console) {
  if (!request) break;
  const { block, times, secure, stays, last } = JSON.parse(request);
  const serve = (socket) => {
    socket.setNoDelay().on("error", () => {});
    if (block === "messages")
      socket.once("data", (head) => {
        socket.write(acceptance(`${head}`));
        pour(socket, BLOCKS[block], times, false, frame(CLOSE, farewell(1000)));
      });
    else if (block) pour(socket.resume(), BLOCKS[block], times, stays, last);
    else socket.resume().on("end", () => socket.end());
  };
  const server = (secure ? tls : net).createServer({ allowHalfOpen: true, ...(secure && good) }, serve);
  await once(server.listen(0, "127.0.0.1"), "listening");
  console.log(server.address().port);
}
process.exit();

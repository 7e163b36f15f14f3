import { once } from "node:events";
import { type AddressInfo, createServer, type Socket } from "node:net";
import type { Settings } from "../actor/settings.ts";
import { frozen } from "../actor/settings.ts";
import { UTF8_LATIN1 } from "../text/encoding.ts";
import { LineSplitter } from "../text/lines.ts";
import { chomp, linesOf } from "../text/run.ts";

const CHATTER_MS = 4000;
const CHATTER = [
  "Lines arrive above the prompt, and leave what you are typing alone.",
  "Up and Down walk the history; Ctrl-R searches it.",
  "Ctrl-] opens the command prompt. Try: status",
  "Run with -T FILE to keep a transcript, and with -t to see times.",
];

const ANSWERS = new Map<string, () => string>([
  ["help", () => "I know: help, time, colour, quit. Anything else I say back.\r\n"],
  ["time", () => `It is ${new Date().toString()}.\r\n`],
  ["colour", () => "I tried to send \x1b[31mred\x1b[0m, but confab shows control characters as text.\r\n"],
]);

/** Starts the built-in server on loopback, and returns settings that lead to it. */
export async function startDemo(settings: Settings): Promise<Settings> {
  const { endpoint, tls } = settings.target;
  let { ca } = tls;
  let server = createServer({ allowHalfOpen: true }, converse);
  if (tls.start === "at-once") {
    const { temporaryCertificate } = await import("../system/temporary-certificate.ts");
    const { cert, key } = await temporaryCertificate(tls.servername ?? "localhost");
    server = (await import("node:tls")).createServer(
      { cert, key, allowHalfOpen: true, ALPNProtocols: tls.alpn },
      converse,
    );
    ca ??= cert;
  }
  await once(server.listen(0, endpoint.address.host), "listening");
  const address = { ...endpoint.address, port: (server.address() as AddressInfo).port };
  return frozen({
    ...settings,
    target: { ...settings.target, endpoint: { ...endpoint, address }, tls: { ...tls, ca } },
  });
}

function converse(socket: Socket): void {
  const splitter = new LineSplitter(65535, UTF8_LATIN1);
  let spoken = 0;
  const chatter = setInterval(() => say(`${CHATTER[spoken++ % CHATTER.length]}\r\n`), CHATTER_MS);
  const say = (text: string): void => {
    if (socket.writable && !socket.write(text)) socket.pause();
  };
  const answer = (line: string): void => {
    const word = line.trim().toLowerCase();
    if (word !== "quit") say(ANSWERS.get(word)?.() ?? `You said: ${line}\r\n`);
    else if (socket.writable) socket.end("Goodbye.\r\n");
  };
  socket.on("data", (bytes: Buffer) => {
    for (const line of linesOf(splitter.push(bytes))) answer(chomp(line));
  });
  socket.on("drain", () => socket.resume());
  socket.on("end", () => socket.end());
  socket.on("error", () => socket.destroy());
  socket.on("close", () => clearInterval(chatter));
  say("Welcome to the confab demo. Type a line, or: help. Ctrl-D quits.\r\n");
}

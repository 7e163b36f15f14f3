// The server of the demo, which gives a new user something to talk to with no network and no setup. It runs in
// confab's own process, answers a few words, says everything else back, and sends a tip now and then.

import { once } from "node:events";
import { type AddressInfo, createServer, type Socket } from "node:net";
import type { Settings } from "../actor/settings.ts";
import { frozen } from "../actor/settings.ts";
import { UTF8_LATIN1 } from "../text/encoding.ts";
import { LineSplitter } from "../text/lines.ts";
import { chomp, linesOf } from "../text/run.ts";

/** The longest line that the server holds, as a bound on its memory. No typed line comes near it. */
const MAX_LINE_BYTES = 65535;
/** Long enough to read a tip, and short enough that one soon arrives while the user is typing. */
const TIP_INTERVAL_MS = 4000;
const TIPS = [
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
  let server = createServer({ allowHalfOpen: true }, serveClient);
  if (tls.start === "at-once") {
    const { temporaryCertificate } = await import("../system/temporary-certificate.ts");
    const { cert, key } = await temporaryCertificate(tls.servername ?? "localhost");
    const { createServer: createTlsServer } = await import("node:tls");
    server = createTlsServer({ cert, key, allowHalfOpen: true, ALPNProtocols: tls.alpn }, serveClient);
    // The certificate is self-signed, so the client is told to trust it, unless the user has named whom to trust.
    ca ??= cert;
  }

  // Port 0 has the system pick a free port.
  await once(server.listen(0, endpoint.address.host), "listening");
  const address = { ...endpoint.address, port: (server.address() as AddressInfo).port };
  return frozen({
    ...settings,
    target: { ...settings.target, endpoint: { ...endpoint, address }, tls: { ...tls, ca } },
  });
}

function serveClient(socket: Socket): void {
  const splitter = new LineSplitter(MAX_LINE_BYTES, UTF8_LATIN1);
  const say = (text: string): void => {
    if (!socket.writable) return;
    const hasRoom = socket.write(text);
    // A client that does not read must not make answers pile up, so its lines wait until "drain".
    if (!hasRoom) socket.pause();
  };

  let tipsSent = 0;
  const tipTimer = setInterval(() => {
    say(`${TIPS[tipsSent % TIPS.length]}\r\n`);
    tipsSent++;
  }, TIP_INTERVAL_MS);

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
  socket.on("close", () => clearInterval(tipTimer));
  say("Welcome to the confab demo. Type a line, or: help. Ctrl-D quits.\r\n");
}

import { once } from "node:events";
import { BINARY, ENV } from "../support/program.ts";
import { serve } from "../support/servers.ts";
import { load, percentile, report, scratch } from "./harness.ts";

/** confab at its prompt, on a pty that is read as fast as it fills. */
export function atPrompt(args) {
  let watch = null;
  const data = (_, bytes) => {
    if (watch && Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length).includes(watch.text)) watch.resolve();
  };
  const child = Bun.spawn([BINARY, ...args].map(String), {
    cwd: scratch,
    env: ENV,
    terminal: { cols: 200, rows: 50, data },
  });
  const shows = (text) => new Promise((resolve) => (watch = { text, resolve }));
  const end = async () => {
    child.kill("SIGKILL");
    await child.exited;
    child.terminal.close();
  };
  return { child, shows, end, type: (keys) => child.terminal.write(keys) };
}

async function elapsed(act, awaited) {
  const startedAt = performance.now();
  act();
  await awaited;
  return performance.now() - startedAt;
}

export async function latency() {
  const server = await serve();
  const idle = atPrompt(["-T", "log", ...server.target]);
  await idle.shows("confab> ");
  const { socket } = await server.next();
  const [up, down] = [[], []];
  for (let round = 0; round < 300; round++) {
    idle.type("PRIVMSG #channel :hello");
    await Bun.sleep(5);
    up.push(await elapsed(() => idle.type("\r"), once(socket, "data")));
    await Bun.sleep(5);
    down.push(await elapsed(() => socket.setNoDelay().write(`line ${round}\r\n`), idle.shows(`line ${round}`)));
  }
  await idle.end();
  for (const [work, times] of [
    ["Enter to the server, median", up],
    ["Server to screen, median", down],
  ]) {
    report(work, `${percentile(times, 0.5).toFixed(2)} ms`);
  }

  const flooded = atPrompt(["-T", "/dev/null", ...(await load("irc", 1e6))]);
  await flooded.shows("confab> ");
  const echoes = [];
  for (let round = 0; round < 600; round++) {
    const key = String.fromCodePoint(0x3400 + round);
    echoes.push(await elapsed(() => flooded.type(`\x7f${key}`), flooded.shows(key)));
    await Bun.sleep(2);
  }
  await flooded.end();
  const worst = percentile(echoes, 0.99);
  report("Key to echo in a flood, 99th percentile", `${worst.toFixed(1)} ms`);
}

export async function patterns() {
  const line = `bar ${"word foo says ".repeat(4500)}\r\n`;
  const rules = [
    "--hide",
    "^(?!x).*foo.*bar.*baz",
    "--reply",
    "(.*) says (.*) bar=>x",
    "--reply",
    "(.*)(.*)\\1\\2\\d=>x",
  ];
  for (const count of [1, 100]) {
    const server = await serve();
    const confab = atPrompt(["--protocol", "irc", ...rules, ...server.target]);
    await confab.shows("confab> ");
    const wire = await server.next();
    const ms = await elapsed(() => wire.send(`${line.repeat(count)}PING\r\n`), wire.hears("PONG"));
    await confab.end();
    report(`A PONG behind ${count} × 63 KB that make three patterns backtrack`, `${Math.round(ms)} ms`);
  }
}

import { truncateSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { ROOT } from "../../scripts/compile.ts";
import { fifo, tempFile, until } from "../support/basics.ts";
import { BINARY, Program } from "../support/program.ts";
import { expectBytes, expectLines, load, medians, peakMiB, ROUNDS, race, report, scratch } from "./harness.ts";

const STATUS_LINES = 3;

export async function lines() {
  const million = await load("irc", 100);
  const ncat = ["ncat", "--recv-only", ...million];
  const counted = (name) => ({ check: () => expectLines(name, 1e6 + STATUS_LINES) });
  await race("Lines to a file", [BINARY, ...million], { ncat }, counted("out"));
  const recording = [BINARY, "-T", "log", ...million];
  await race("The same with `-T`", recording, { "ncat -o": [...ncat, "-o", "log"] }, counted("log"));
  await race("Lines to a pty, at the prompt, with `-T`", recording, { ncat }, { pty: true, ...counted("log") });
}

export async function script() {
  const million = await load("irc", 100, { last: "the end\r\n" });
  const skipping = [BINARY, "--check", tempFile("...\n< the end\n"), ...million];
  await race(
    "A script skips a million lines",
    skipping,
    { "with no script": [BINARY, ...million] },
    {
      check: () => expectLines("out", 1e6 + 1 + STATUS_LINES),
    },
  );
}

export async function websocket() {
  const url = async (millions) => `ws://${(await load("messages", 100 * millions)).join(":")}/`;
  const wscat = ["node", join(ROOT, "node_modules/.bin/wscat"), "-x", "go", "-w", "-1", "-c", await url(1)];
  // wscat quits at the end of its stdin.
  const options = { stdin: fifo(), check: () => expectLines("log", 1e6 + STATUS_LINES) };
  await race("A million WebSocket messages, with `-T`", [BINARY, "-T", "log", await url(1)], { wscat }, options);
  expectLines("out", 1e6);
  const peaks = [];
  for (const millions of [1, 20, 40, 80])
    peaks.push(await peakMiB([BINARY, "-T", "/dev/null", await url(millions)], { stdout: "/dev/null" }));
  report("Peak memory, 1, 20, 40 and 80 million messages", `${peaks.join(", ")} MiB`);
}

export async function start() {
  const one = await load("line", 1);
  await race(
    "Start, connect, one line, exit",
    [BINARY, ...one],
    { ncat: ["ncat", "--recv-only", ...one] },
    {
      rounds: 5 * ROUNDS,
      check: () => expectLines("out", 1 + STATUS_LINES),
    },
  );
}

export async function awkward() {
  for (const [work, block, times] of [
    ["Only newlines, 4 and 16 MiB", "newlines", 4],
    ["No newline, 64 and 256 MiB", "unbroken", 64],
    ["Random bytes, 8 and 32 MiB", "random", 8],
    ["One byte a packet, 100,000 and 400,000", "byte", 100_000],
  ]) {
    const commands = [];
    for (const factor of [1, 4]) commands.push([BINARY, "-T", "log", ...(await load(block, factor * times))]);
    const [small, large] = await medians(commands, { rounds: 3 });
    const result = `${Math.round(small)} and ${Math.round(large)} ms: ${(large / small).toFixed(1)} ×`;
    report(work, result);
  }
}

export async function work() {
  const rules = ["--hide", " (JOIN|PART|QUIT) ", "--reply", "^:([^!]+)!\\S+ PRIVMSG confab :ping$=>NOTICE $1 :pong"];
  for (const [name, block, flags, replies = 0, hidden = 0] of [
    ["`--protocol irc -T`", "irc", ["--protocol", "irc"]],
    ["The same, with a `--hide` and a `--reply`", "busy", ["--protocol", "irc", ...rules], 100, 1e5],
    ["Chinese and Russian chat, with `-T`", "chat", []],
    ["JSON log lines, with `-T`", "json", []],
  ]) {
    const million = await load(block, 100);
    const check = () => {
      expectLines("log", 1e6 + replies + STATUS_LINES);
      expectLines("out", 1e6 + replies - hidden + STATUS_LINES);
    };
    const peers = { "ncat -o": ["ncat", "--recv-only", "-o", "log", ...million] };
    await race(name, [BINARY, "-T", "log", ...flags, ...million], peers, { check });
  }
}

export async function longLines() {
  const peak = await peakMiB([BINARY, "-M", `${64 << 20}`, "-T", "log", ...(await load("long", 12))]);
  for (const name of ["out", "log"]) expectLines(name, 12 + STATUS_LINES);
  report("Peak memory, twelve lines of 64 MiB, with `-T`", `${peak} MiB`);
}

export async function raw() {
  const python = new Program(["python3", join(import.meta.dir, "blocks.py")]);
  const source = ["127.0.0.1", await until(() => python.lines[0])];
  const [sink, secure] = [await load(), await load("random", 1024, { secure: true })];
  const stdin = join(scratch, "gibibyte");
  writeFileSync(stdin, "");
  truncateSync(stdin, 1 << 30);
  const ours = [BINARY, "--raw"];
  const stdout = "/dev/null";
  const receivers = {
    ncat: ["ncat", "--recv-only", ...source],
    nc: ["nc.openbsd", "-d", ...source],
    socat: ["socat", "-u", `TCP:${source.join(":")}`, "-"],
  };
  const receiving = [...ours, "--recv-only", ...source];
  await race("Receive 1 GiB raw, to `/dev/null`", receiving, receivers, { stdout });
  await race("Receive 1 GiB raw, to a file", receiving, receivers, { check: () => expectBytes("out", 1 << 30) });
  const senders = {
    ncat: ["ncat", "--send-only", ...sink],
    nc: ["nc.openbsd", "-N", ...sink],
    socat: ["socat", "-u", "-", `TCP:${sink.join(":")}`],
  };
  await race("Send 1 GiB raw", [...ours, "--send-only", ...sink], senders, { stdin, stdout });
  const overTls = ["--ssl", "--recv-only", ...secure];
  await race("Receive 1 GiB over TLS", [...ours, ...overTls], { ncat: ["ncat", ...overTls] }, { stdout });
}

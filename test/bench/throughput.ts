import { truncateSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { ROOT } from "../../scripts/compile.ts";
import { fifo, tempFile } from "../support/basics.ts";
import { BINARY } from "../support/program.ts";
import { expectLines, load, medians, peakMiB, ROUNDS, race, report, scratch } from "./harness.ts";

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
  const ours = async (millions) => [BINARY, "-T", "log", await url(millions)];
  const wscat = ["node", join(ROOT, "node_modules/.bin/wscat"), "-x", "go", "-w", "-1", "-c", await url(1)];
  // wscat quits at the end of its stdin.
  const options = { stdin: fifo(), check: () => expectLines("log", 1e6 + STATUS_LINES) };
  await race("A million WebSocket messages, with `-T`", await ours(1), { wscat }, options);
  expectLines("out", 1e6);
  const peaks = [];
  for (const millions of [1, 5, 20]) peaks.push(await peakMiB(await ours(millions)));
  report("Peak memory, 1, 5 and 20 million messages", `${peaks.join(", ")} MiB`);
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

export async function raw() {
  const [source, sink, secure] = [
    await load("random", 1024),
    await load(),
    await load("random", 1024, { secure: true }),
  ];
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
  await race("Receive 1 GiB raw", [...ours, "--recv-only", ...source], receivers, { stdout });
  const senders = {
    ncat: ["ncat", "--send-only", ...sink],
    nc: ["nc.openbsd", "-N", ...sink],
    socat: ["socat", "-u", "-", `TCP:${sink.join(":")}`],
  };
  await race("Send 1 GiB raw", [...ours, "--send-only", ...sink], senders, { stdin, stdout });
  const overTls = ["--ssl", "--recv-only", ...secure];
  await race("Receive 1 GiB over TLS", [...ours, ...overTls], { ncat: ["ncat", ...overTls] }, { stdout });
}

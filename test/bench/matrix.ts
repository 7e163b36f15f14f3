// Options × texts. Each cell is CPU time, as a ratio to that of a plain run on as many lines.
import { mkdirSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { tempFile } from "../support/basics.ts";
import { BINARY } from "../support/program.ts";
import { connect, freePort, listening } from "../support/servers.ts";
import { expectLines, load, medians, peakMiB, report, scratch, timed } from "./harness.ts";

const LINES = 500_000;
const OPTIONS = { rounds: 3, cpu: true };
const REPLY = String.raw`^:(\S+)!\S+ PRIVMSG \S+ :!ping=>NOTICE $1 :pong`;
const COMMON = ["irc", "chat", "json", "coloured"];

const ROWS = [
  [["-t"], COMMON],
  [["--colors", "show"], COMMON],
  [["--colors", "strip"], COMMON],
  [["--protocol", "irc", "--reply", REPLY], COMMON],
  [["--only", "PRIVMSG"], COMMON],
  [["--only", String.raw`\d{3}\.\d+`], COMMON],
  [["--hide", "(?i)never"], COMMON],
  [["--eol", "cr"], ["cr"]],
  [
    ["--eol", "any"],
    ["irc", "cr"],
  ],
  [
    ["-E", "shift_jis"],
    ["irc", "japanese"],
  ],
  [
    ["-E", "cp1252"],
    ["irc", "french"],
  ],
  [["--protocol", "irc"], ["french"]],
  [["--telnet"], ["irc", "iac"]],
  [["--script", tempFile("> {{$SECRET}}\n")], ["irc", "secret"], "a known secret"],
];

export async function matrix() {
  process.env.SECRET = "hunter2secret";
  const cells = [];
  const cell = async (name, command, plain, options) => {
    const [own, base] = await medians([command, plain], { ...OPTIONS, ...options });
    cells.push({ name, ratio: own / base });
    report(name, `${Math.round(own)} ms; plain ${Math.round(base)} ms: ${(own / base).toFixed(1)} ×`);
  };
  const wanted = (name) => new RegExp(process.env.CONFAB_CELLS ?? "").test(name);
  const recording = [BINARY, "-T", "log"];
  const plain = [...recording, ...(await load("irc", LINES / 1e4))];
  for (const [flags, texts, label = `\`${flags.join(" ")}\``] of ROWS)
    for (const text of texts.filter((each) => wanted(`${label}, ${each}`))) {
      const check = () => expectLines("log", LINES + 3 + Number(flags[0] === "--script"));
      await cell(`${label}, ${text}`, [...recording, ...flags, ...(await load(text, LINES / 1e4))], plain, { check });
    }

  const stdin = tempFile(Array.from({ length: LINES }, (_, index) => `SET key:${index} value${index}\n`).join(""));
  const sending = [...recording, ...(await load("ok"))];
  if (wanted("redis"))
    await cell("Sending with `--protocol redis`", [...sending, "--protocol", "redis"], sending, { stdin });
  if (wanted("listener")) cells.push(await manyClients());
  if (wanted("view")) await viewing(cell);
  cells.sort((a, b) => a.ratio - b.ratio);
  for (const [title, { name, ratio }] of [
    ["The best cell", cells[0]],
    ["The worst cell", cells.at(-1)],
  ])
    report(`${title}: ${name}`, `${ratio.toFixed(1)} ×`);
}

/** The CPU time of a listener that gets all the lines from this many clients. */
async function listenerTime(clients) {
  const port = await freePort();
  const lines = `${"x".repeat(99)}\n`.repeat(LINES / clients);
  const beside = async (child) => {
    await listening(port);
    await Promise.all(
      Array.from({ length: clients }, async () => {
        const wire = await connect(port);
        wire.socket.end(lines);
        await wire.rest();
      }),
    );
    child.kill();
  };
  const command = [BINARY, "-lk", "-m", "200", "-T", "log", "127.0.0.1", `${port}`];
  return timed(command, { cpu: true, beside, exitCode: 143 });
}

async function manyClients() {
  const times = [];
  for (const clients of [100, 1]) {
    const rounds = [];
    while (rounds.length < OPTIONS.rounds) rounds.push(await listenerTime(clients));
    times.push(rounds.sort((a, b) => a - b)[rounds.length >> 1]);
  }
  const [name, ratio] = ["A listener with 100 clients, to one", times[0] / times[1]];
  report(name, `${Math.round(times[0])} ms; plain ${Math.round(times[1])} ms: ${ratio.toFixed(1)} ×`);
  return { name, ratio };
}

async function viewing(cell) {
  const dayOf = (index) => new Date(Date.UTC(2001, 0, 1 + index)).toISOString().slice(0, 10);
  const events = (day, count, fraction = "000000") =>
    Array.from({ length: count }, (_, index) => {
      const time = new Date((index * 86_400_000) / count).toISOString().slice(11, 19);
      const data = `:nick${index % 997}!~nick@host.example PRIVMSG #channel :line ${index} of a day in the life\r\n`;
      return `${JSON.stringify({ timestamp: `${day}T${time}.${fraction}+00:00`, event: "recv", data })}\n`;
    }).join("");
  const write = (folder, days, make, ending = "") => {
    mkdirSync(join(scratch, folder));
    for (let index = 0; index < days; index++)
      writeFileSync(join(scratch, folder, dayOf(index) + ending), make(dayOf(index)));
    return `${folder}/%Y-%m-%d`;
  };
  const view = (...args) => [BINARY, "view", ...args];
  const days = write("days", 100, (day) => Bun.gzipSync(events(day, LINES / 100)), ".gz");
  const lastDay = `days/${dayOf(99)}.gz`;
  const counted = (count) => ({ check: () => expectLines("out", count) });
  await cell(
    "`--tail 10` over 100 gzip days, to one",
    view(days, "--tail", "10"),
    view(lastDay, "--tail", "10"),
    counted(10),
  );
  const since = ["--since", `${dayOf(99)}T00:00Z`];
  await cell(
    "`--since` over 100 gzip days, to one",
    view(days, ...since),
    view(lastDay, ...since),
    counted(LINES / 100),
  );

  writeFileSync(join(scratch, "ours"), events(dayOf(0), LINES));
  // The original confab writes nine decimals.
  writeFileSync(join(scratch, "theirs"), events(dayOf(0), LINES, "000000000"));
  await cell("A transcript of the original confab, to one of ours", view("theirs"), view("ours"), counted(LINES));
  await cell(
    "8,000 files, to one",
    view(write("many", 8000, (day) => events(day, 62))),
    view("ours"),
    counted(8000 * 62),
  );
  writeFileSync(join(scratch, "ours"), events(dayOf(1), LINES), { flag: "a" });
  report("Peak memory, `--tail 1000000`", `${await peakMiB(view("ours", "--tail", "1000000"))} MiB`);
  expectLines("out", 2 * LINES);
}

import { readdirSync, readFileSync } from "node:fs";
import { fifo, until } from "../support/basics.ts";
import { BINARY, memoryMiB, Program } from "../support/program.ts";
import { connect, serve } from "../support/servers.ts";
import { load, report } from "./harness.ts";
import { atPrompt } from "./latency.ts";

const IDLE_SECONDS = 10;

/** A stuck consumer starts to read only once the other has had every line. */
async function peakWhile(millions, stuck) {
  const [screen, log] = [fifo(), fifo()];
  const args = [
    "--recv-only",
    "--max-backlog",
    "8G",
    "-T",
    log,
    ...(await load("irc", 100 * millions, { stays: true })),
  ];
  const confab = Bun.spawn(["sh", "-c", `exec "$@" >${screen}`, "sh", BINARY, ...args], { stderr: "ignore" });
  const total = millions * 1e6 + 2;
  const reader = (path) => new Program(["sh", "-c", `exec 3<&0 <${path}; read go <&3; head -n ${total} | wc -l`]);
  const readers = stuck === "terminal" ? [reader(log), reader(screen)] : [reader(screen), reader(log)];
  if (!stuck) readers[1].write("go\n");
  for (const each of readers) {
    each.write("go\n");
    if (Number((await each.done()).stdout) !== total) throw new Error("lines were lost");
  }
  const peak = memoryMiB(confab.pid, "VmHWM");
  confab.kill("SIGKILL");
  return peak;
}

export async function memory() {
  for (const stuck of [undefined, "terminal", "disk"]) {
    const [small, large, larger] = [await peakWhile(2, stuck), await peakWhile(20, stuck), await peakWhile(40, stuck)];
    const work = `Peak memory, 2, 20 and 40 million lines${stuck ? `, stuck ${stuck}` : ""}`;
    const result = `${[small, large, larger].map(Math.round).join(", ")} MiB`;
    report(work, result);
  }
}

export async function idle() {
  const confab = atPrompt(["-T", "log", ...(await serve()).target]);
  await confab.shows("confab> ");
  const { pid } = confab.child;
  const sleeps = (task) => /^voluntary\D+(\d+)/m.exec(readFileSync(`/proc/${pid}/task/${task}/status`, "utf8"))[1];
  const wakeUps = () => new Map(readdirSync(`/proc/${pid}/task`).map((task) => [task, Number(sleeps(task))]));
  // The runtime's collector ticks for a while after any work.
  await Bun.sleep(45_000);
  const before = wakeUps();
  await Bun.sleep(1000 * IDLE_SECONDS);
  const woken = [...wakeUps()].reduce((sum, [task, count]) => sum + count - (before.get(task) ?? 0), 0);
  const resident = memoryMiB(pid, "VmRSS");
  await confab.end();
  const result = `${Math.round(resident)} MiB, ${woken} wake-ups in ${IDLE_SECONDS} s`;
  report("Idle at the prompt, with `-T`", result);
}

export async function broker() {
  const count = 1000;
  const program = new Program([BINARY, "--raw", "-vl", "--broker", "-m", count, "127.0.0.1", 0]);
  const port = await program.port();
  const clients = [];
  while (clients.length < count) clients.push(await connect(port));
  await until(() => program.stderr.split("Connection from").length > count);
  const lines = clients.map((_, index) => `line from client ${String(index).padStart(4)}\n`);
  const startedAt = performance.now();
  for (const [index, client] of clients.entries()) client.send(lines[index]);
  await until(() => clients.every(({ socket }) => socket.bytesRead >= (count - 1) * lines[0].length));
  const seconds = (performance.now() - startedAt) / 1000;
  const intact = clients.filter(({ text }, own) => {
    return Bun.deepEquals(text.match(/.*\n/g).sort(), lines.toSpliced(own, 1));
  }).length;
  const peak = Math.round(memoryMiB(program.child.pid, "VmHWM"));
  const result = `${intact} got all 999 lines, in ${seconds.toFixed(1)} s and ${peak} MiB`;
  report("A broker with 1,000 clients, a line from each", result);
}

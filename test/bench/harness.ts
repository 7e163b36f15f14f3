import { closeSync, openSync, readFileSync, rmSync, statSync } from "node:fs";
import { join } from "node:path";
import { countNewlines } from "../../src/text/run.ts";
import { tempDir } from "../support/basics.ts";

export const ROUNDS = Number(process.env.CONFAB_ROUNDS ?? 7);
export const scratch = tempDir();

const server = Bun.spawn([process.execPath, join(import.meta.dir, "server.ts")], { stdin: "pipe" });
const ports = server.stdout.getReader();

/** The address of a server that sends a block so many times and closes; with no block, of one that only reads. */
export async function load(block, times, options) {
  server.stdin.write(`${JSON.stringify({ block, times, ...options })}\n`);
  server.stdin.flush();
  return ["127.0.0.1", `${Buffer.from((await ports.read()).value)}`.trim()];
}

export function percentile(values, fraction) {
  return values.toSorted((a, b) => a - b)[Math.floor((values.length - 1) * fraction)];
}

/** Wall time in ms, or with `cpu` the processor's. stdout goes to a new file, unless `stdout` names a device or `pty` is set. */
export async function timed(command, { stdin, stdout, pty, cpu, beside, exitCode = 0 } = {}) {
  for (const name of ["out", "log"]) rmSync(join(scratch, name), { force: true });
  const fds = [openSync(stdin ?? "/dev/null", "r+"), openSync(stdout ?? join(scratch, "out"), "w")];
  const stdio = pty ? { terminal: { cols: 200, rows: 50, data() {} } } : { stdin: fds[0], stdout: fds[1] };
  const startedAt = performance.now();
  const child = Bun.spawn(command, { cwd: scratch, env: { ...process.env, TERM: "xterm" }, ...stdio });
  await beside?.(child);
  const code = await child.exited;
  const ms = cpu ? Number(child.resourceUsage().cpuTime.total) / 1000 : performance.now() - startedAt;
  child.terminal?.close();
  fds.forEach(closeSync);
  if (code !== exitCode) throw new Error(`${command.join(" ")} exited with ${code}`);
  return ms;
}

/** Runs the commands in turn, round after round, and returns each one's median. `check` follows the first. */
export async function medians(commands, { rounds = ROUNDS, check, ...options } = {}) {
  const times = commands.map(() => []);
  for (let round = 0; round < rounds; round++) {
    for (const [index, command] of commands.entries()) {
      times[index].push(await timed(command, options));
      if (index === 0 && round === 0) check?.();
    }
  }
  return times.map((each) => percentile(each, 0.5));
}

export function expectLines(name, expected) {
  const count = countNewlines(readFileSync(join(scratch, name)));
  if (count !== expected) throw new Error(`${name} has ${count} lines, not ${expected}`);
}

export function expectBytes(name, expected) {
  const { size } = statSync(join(scratch, name));
  if (size !== expected) throw new Error(`${name} has ${size} bytes, not ${expected}`);
}

export function report(work, result) {
  console.log(`| ${work} | ${result} |`);
}

/** `peers` maps names to commands; the ratio is against the fastest of them. */
export async function race(work, ours, peers, options) {
  const [own, ...others] = await medians([ours, ...Object.values(peers)], options);
  const theirs = Object.keys(peers).map((name, index) => `${name} ${Math.round(others[index])} ms`);
  report(work, `${Math.round(own)} ms; ${theirs.join(", ")}: ${(own / Math.min(...others)).toFixed(2)} ×`);
}

/** The peak resident memory of a command. A child of this process would start with the count of this one. */
export async function peakMiB(command, options) {
  await timed(["time", "-f", "%M", "-o", "peak", ...command], options);
  return Math.round(readFileSync(join(scratch, "peak"), "utf8") / 1024);
}

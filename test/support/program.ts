import { describe } from "bun:test";
import { spawn } from "node:child_process";
import { mkdtempSync, readdirSync, readFileSync, rmSync, symlinkSync } from "node:fs";
import { tmpdir } from "node:os";
import { dirname, join } from "node:path";
import { compile, ROOT } from "../../scripts/compile.ts";
import { onCleanUp, tempDir, until } from "./basics.ts";
import { Pty } from "./pty.ts";

// It is built here, so that the quick tests need not wait for it.
if (!process.env.CONFAB_BINARY) compile("dist/confab");
export const BINARY = process.env.CONFAB_BINARY ?? join(ROOT, "dist/confab");

const links = mkdtempSync(join(tmpdir(), "cf-links-"));
symlinkSync(BINARY, join(links, "ncat"));
export const AS_NC = join(links, "nc");
symlinkSync(BINARY, AS_NC);
process.on("exit", () => rmSync(links, { recursive: true }));

export const ENV = {
  PATH: `${dirname(process.execPath)}:${join(ROOT, "node_modules/.bin")}:${process.env.PATH}:/usr/sbin`,
  HOME: links,
  TERM: "xterm-256color",
  TZ: "UTC",
  LANG: "C.UTF-8",
};

/** A running program with pipes for its stdio, unless descriptors are given. It is killed after the test. */
export class Program {
  chunks = [];
  stderr = "";

  constructor(command, { input, env, cwd, stdin = "pipe", stdout = "pipe" } = {}) {
    const [file, ...args] = command.map(String);
    this.child = spawn(file, args, { env: { ...ENV, ...env }, cwd, stdio: [stdin, stdout, "pipe"] });
    this.child.stdout?.on("data", (chunk) => this.chunks.push(chunk));
    this.child.stderr.on("data", (chunk) => {
      this.stderr += chunk;
    });
    this.child.stdin?.on("error", () => {});
    if (input !== undefined) this.child.stdin.end(input);
    this.exited = new Promise((resolve) => this.child.on("close", (code, signal) => resolve(code ?? signal)));
    onCleanUp(() => this.child.kill("SIGKILL"));
  }

  get output() {
    this.chunks = [Buffer.concat(this.chunks)];
    return this.chunks[0];
  }

  get stdout() {
    return this.output.toString();
  }

  get lines() {
    return this.stdout.split("\n").slice(0, -1);
  }

  get running() {
    return this.child.exitCode === null && this.child.signalCode === null;
  }

  write(data) {
    this.child.stdin.write(data);
  }

  /** Waits for text on stdout or stderr. */
  says(expected) {
    const said = () => this.stdout + this.stderr;
    return until(() => (typeof expected === "string" ? said().includes(expected) : expected.exec(said())), said);
  }

  /** The port of a listener that was started on port 0. */
  async port() {
    return Number((await this.says(/Listening on \S+:(\d+)/))[1]);
  }

  async done() {
    this.code = await this.exited;
    // Plain fields, so that a failed comparison prints these and not the whole child process.
    const result = { code: this.code, stdout: this.stdout, stderr: this.stderr };
    return Object.defineProperties(result, { lines: { get: () => this.lines }, output: { get: () => this.output } });
  }
}

export const descriptors = (pid) => readdirSync(`/proc/${pid}/fd`);
export const memoryMiB = (pid, field) =>
  Number(new RegExp(`${field}:\\s*(\\d+)`).exec(readFileSync(`/proc/${pid}/status`, "utf8"))[1]) / 1024;

export function form(confabCommand, ncatCommand) {
  return {
    confabCommand,
    ncatCommand,
    start: (args, options) => new Program([...confabCommand, ...args], options),
    run: (args, options) => new Program([...confabCommand, ...args], { input: "", ...options }).done(),
    ncat: (args, options) => new Program([...ncatCommand, ...args], options),
    terminal: (args, options) =>
      new Pty([...confabCommand, ...args], { ...options, env: { ...ENV, XDG_STATE_HOME: tempDir(), ...options?.env } }),
  };
}

export const binary = form([BINARY], [join(links, "ncat")]);
export const source = form([join(ROOT, "bin/confab")], [join(ROOT, "bin/confab-ncat")]);

const withoutLinux = (command) => ["env", "CONFAB_PORTABLE=1", ...command];
export const portable = form(withoutLinux(binary.confabCommand), withoutLinux(binary.ncatCommand));

/** Runs a suite against both forms, and then with the paths that macOS and Windows take. */
export function everywhere(name, suite) {
  eachForm(name, suite);
  describe(`${name} (portable)`, () => suite(portable));
}

/** Runs a suite against the compiled binary and against the source. */
export function eachForm(name, suite) {
  describe(`${name} (binary)`, () => suite(binary));
  describe(`${name} (source)`, () => suite(source));
}

// Runs the manual's examples in an interactive shell, as a reader would.
//
// A block fenced as "text NAME" or "ini NAME" is a file to save. In one fenced as "console", "$ " begins a command, and
// the other lines are its output, in which a line of "..." stands for any lines. At confab's prompt the lines that
// begin with ">" are typed, and Ctrl-D ends it, unless the last of them is QUIT.
//
// A block fenced as "console listener" runs in a second terminal, where it waits for the next command to connect.
import { readFileSync, symlinkSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { ROOT } from "../../scripts/compile.ts";
import { onCleanUp, readText, tempDir, until } from "./basics.ts";
import { BINARY, ENV } from "./program.ts";
import { ctrl, Pty } from "./pty.ts";
import { freePort } from "./servers.ts";

const SHELL_PROMPT = "ready$";
const JOB_NOTICE = /^\[\d+\][+-]? +(?:\d+$|Done|Terminated|Exit)/;
/** These only read what a command in the background writes, so they are tried until it has. */
const READERS = /^(?:confab view|cat|jq|cmp) /;

/** Takes out what changes from run to run. */
const steady = (line) =>
  line
    .replace(/\d{4}-\d\d-\d\dT[\d:.+-]+|\w+day \d{4}-\d\d-\d\d|\d\d:\d\d:\d\d/g, "TIME")
    .replace(/\([\d.]+ m?s\)$/, "(TIME)")
    .replace(/(Connected to|Connection from|Reconnecting in|"peer_ip":).*/, "$1")
    .trimEnd();

/** A masked line is one that confab's login sends by itself. */
const isTyped = (line) => line.startsWith(">") && !line.endsWith("********");

function stepsIn(markdown) {
  return [...markdown.matchAll(/^```(\w+) ?(.*)\n([\s\S]*?)^```/gm)].flatMap(([, kind, file, text]) => {
    if (kind !== "console") return file ? { file, text } : [];
    return text
      .split(/^\$ /m)
      .slice(1)
      .map((each) => {
        const [command, ...output] = each
          .replace(/ ?\\\n */g, " ")
          .trimEnd()
          .split("\n");
        return { command, output: output.map(steady), isListener: file === "listener" };
      });
  });
}

export class Reader {
  /** `places` maps the hosts and ports of the examples to the test's own. */
  constructor(places = {}, env = {}) {
    const bin = tempDir();
    for (const name of ["confab", "confab-ncat"]) symlinkSync(BINARY, join(bin, name));
    this.places = { ...places };
    this.folder = tempDir();
    symlinkSync(join(ROOT, "examples"), join(this.folder, "examples"));
    this.pty = new Pty(["env", "-C", this.folder, "bash", "--norc", "--noediting", "+H"], {
      env: { ...ENV, ...env, PATH: `${bin}:${ENV.PATH}`, PS1: `${SHELL_PROMPT} `, HISTFILE: "" },
      cols: 500,
    });
    const { pid } = this.pty.child;
    onCleanUp(() => {
      for (const job of readText(`/proc/${pid}/task/${pid}/children`).match(/\d+/g) ?? [])
        Bun.spawnSync(["kill", "-KILL", "--", `-${job}`]);
    });
  }

  /** Returns how many commands it ran. */
  async follow(markdown) {
    const steps = stepsIn(markdown);
    const listeners = [];
    for (const { file, text, command, output, isListener } of steps) {
      if (file) writeFileSync(join(this.folder, file), this.local(text));
      else if (isListener) listeners.push(await this.listenInSecondTerminal(command, output));
      else if (command.endsWith("&")) await this.startInBackground(command);
      else {
        const fits = async () => pattern(output, "$").test(await this.run(command, output));
        if (READERS.test(command)) await until(fits, () => this.screen);
        else if (!(await fits())) throw mismatch(command, output, this.screen);
      }
    }
    for (const listener of listeners) await listener.check();
    return steps.filter(({ command }) => command).length;
  }

  /** The last command's rows, with the examples' ports put back. */
  get screen() {
    const rows = this.pty.rows.slice(this.top).filter((row) => !JOB_NOTICE.test(row));
    const back = (row) =>
      Object.entries(this.places).reduce((text, [theirs, ours]) => text.replaceAll(ours, theirs), row);
    return rows.map((row) => `${steady(back(row))}\n`).join("");
  }

  local(text) {
    return Object.entries(this.places).reduce((each, [theirs, ours]) => each.replaceAll(theirs, ours), text);
  }

  /** A server gets a free port in the place of the example's, so that no test talks to a real one. */
  async startInBackground(command) {
    const port = /(?:-l\w*|mock|--port|-accept) .*?\b(\d{4})\b/.exec(command)?.[1];
    if (port) this.places[port] = await freePort();
    await this.run(command, []);
    if (!port) return;
    const listening = new RegExp(`:${this.places[port].toString(16)} \\S+ 0A`, "i");
    await this.pty.until(() => listening.test(readFileSync("/proc/net/tcp", "latin1")));
  }

  /** Returns once it listens. It is the client that leaves, so no Ctrl-D is typed here. */
  async listenInSecondTerminal(command, output) {
    const [port] = /\b\d{4}\b/.exec(command);
    this.places[port] = await freePort();
    const second = new Reader(this.places);
    const running = second.run(command, output, { quits: false });
    // If a later step fails, that is the error to report, and this one is never awaited.
    running.catch(() => {});
    await second.pty.shows("Listening on");
    return {
      async check() {
        const screen = await running;
        if (!pattern(output, "$").test(screen)) throw mismatch(command, output, screen);
      },
    };
  }

  async run(command, output, { quits = true } = {}) {
    const { pty } = this;
    await pty.endsWith(SHELL_PROMPT);
    this.top = pty.rows.length;
    pty.type(`${this.local(command)}\r`);
    const over = () => this.screen.endsWith(`${SHELL_PROMPT}\n`);
    // After QUIT the server closes, and a Ctrl-D that lost the race with it would reach the shell.
    const lastKey = quits && output.findLast((line) => line.startsWith(">")) !== "> QUIT" && ctrl("d");
    for (const [index, line] of output.entries()) {
      const keys = isTyped(line) ? `${line.slice(2)}\r` : index === output.length - 1 && lastKey;
      if (!keys) continue;
      const [shown, asking] = [
        pattern(output.slice(0, index + 1), ""),
        pattern([...output.slice(0, index), "confab>"], "$"),
      ];
      await pty.until(() => over() || shown.test(this.screen) || asking.test(this.screen));
      if (!shown.test(this.screen) && asking.test(this.screen)) pty.type(keys);
    }
    await pty.until(over);
    return this.screen.slice(0, -SHELL_PROMPT.length - 1);
  }
}

function mismatch(command, output, screen) {
  return new Error(`$ ${command}\n${output.join("\n")}\n\nis not what came:\n${screen}`);
}

function pattern(lines, end) {
  return new RegExp(
    `^${lines.map((line) => (line === "..." ? "(?:.*\\n)*" : `${RegExp.escape(line)}\\n`)).join("")}${end}`,
  );
}

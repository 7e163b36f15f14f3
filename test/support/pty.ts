import { dlopen } from "bun:ffi";
import { closeSync, constants, openSync } from "node:fs";
import { Terminal } from "@xterm/headless";
import { onCleanUp, until } from "./basics.ts";

export const KEY = {
  up: "\x1b[A",
  down: "\x1b[B",
  right: "\x1b[C",
  left: "\x1b[D",
  home: "\x1b[H",
  end: "\x1b[F",
  delete: "\x1b[3~",
};
export const ctrl = (letter) => String.fromCharCode(letter.toUpperCase().charCodeAt(0) - 64);

/** A program on a real pty, with a terminal emulator's model of its screen. */
export class Pty {
  chunks = [];

  constructor(command, { env, cols = 80, rows = 24, model = true } = {}) {
    this.model = new Terminal({ cols, rows, scrollback: 5000, allowProposedApi: true });
    this.terminal = {
      cols,
      rows,
      data: (_, data) => {
        this.chunks.push(Buffer.from(data));
        if (model) this.model.write(this.chunks.at(-1));
      },
    };
    this.child = Bun.spawn(command.map(String), { env, terminal: this.terminal });
    this.terminal = this.child.terminal;
    this.model.onData((reply) => this.terminal.closed || this.type(reply));
    this.exited = this.child.exited;
    onCleanUp(() => {
      this.child.kill("SIGKILL");
      this.terminal.close();
    });
  }

  get raw() {
    this.chunks = [Buffer.concat(this.chunks)];
    return this.chunks[0].toString();
  }

  /** Every row, scrollback included, down to the last that is not blank. */
  get rows() {
    const buffer = this.model.buffer.active;
    const rows = Array.from({ length: buffer.length }, (_, index) =>
      buffer.getLine(index).translateToString(true).trimEnd(),
    );
    while (rows.at(-1) === "") rows.pop();
    return rows;
  }

  get cursor() {
    const { baseY, cursorX, cursorY } = this.model.buffer.active;
    return { row: baseY + cursorY, column: cursorX };
  }

  /** Whether the terminal echoes and reads whole lines, as a shell leaves it. */
  get cooked() {
    const echoAndCanonical = process.platform === "darwin" ? 0x108 : 0o12;
    return (this.terminal.localFlags & echoAndCanonical) === echoAndCanonical;
  }

  type(keys) {
    this.terminal.write(keys);
  }

  resize(cols, rows = this.model.rows) {
    this.model.resize(cols, rows);
    this.terminal.resize(cols, rows);
  }

  until(condition) {
    return until(condition, () => this.rows.join("\n") || this.raw);
  }

  shows(text) {
    return this.until(() => this.rows.some((row) => (typeof text === "string" ? row.includes(text) : text.test(row))));
  }

  /** Waits until the screen ends with these rows. */
  endsWith(...rows) {
    return this.until(() => Bun.deepEquals(this.rows.slice(-rows.length), rows));
  }

  async prompt() {
    await this.endsWith("confab>");
    return this;
  }

  /** Stops or restarts the terminal's output in the kernel, as a hung ssh link does. Linux only. */
  freeze(frozen) {
    const { symbols } = dlopen("libc.so.6", { tcflow: { args: ["i32", "i32"], returns: "i32" } });
    const fd = openSync(`/proc/${this.child.pid}/fd/1`, constants.O_RDWR | constants.O_NOCTTY);
    if (symbols.tcflow(fd, frozen ? 0 : 1) !== 0) throw new Error("tcflow failed");
    closeSync(fd);
  }
}

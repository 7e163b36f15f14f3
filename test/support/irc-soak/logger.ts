// The README's logger, with short waits, and a reader that follows its transcript from one day's file to the next.
import { closeSync, fstatSync, openSync, readdirSync, readSync } from "node:fs";
import { join } from "node:path";
import { tempDir, tempFile } from "../basics.ts";
import { trust } from "../certificates.ts";
import { binary, descriptors, memoryMiB } from "../program.ts";

export const CHANNELS = [{ name: "#ops" }, { name: "#dev" }, { name: "#keyed", key: "open-sesame" }];
/** Shorter than this, and a server on a busy machine would be taken for frozen. */
export const PING_INTERVAL_MS = 750;
/** So many of the latest events are kept, to show when a wait fails. */
const RECENT_EVENTS = 15;

export class Logger {
  /** How often the transcript has each numbered message. */
  copies = new Map();
  /** The transcript's other events, each as its line of JSON. */
  others = [];
  folder = tempDir();
  bytesRead = new Map();

  /** With a password, it logs in by SASL. */
  constructor(tlsPort, password) {
    const keyed = CHANNELS.find(({ key }) => key);
    const open = CHANNELS.filter(({ key }) => !key).map(({ name }) => name);
    const args = [
      ...["--reconnect", "-T", "ops-%Y-%m-%d.jsonl", `ircs://logger@127.0.0.1:${tlsPort}/${open.join(",")}`],
      ...["--reconnect-delay", "1ms", "--ping-interval", `${PING_INTERVAL_MS}ms`, ...trust()],
      ...["--script", tempFile(`> JOIN ${keyed.name} {{$KEY}}\n`)],
    ];
    const env = { KEY: keyed.key, CONFAB_PASSWORD: password };
    this.program = binary.start(args, { cwd: this.folder, env, stdin: "ignore", stdout: "ignore" });
  }

  /** Returns a condition, which holds once the transcript has `count` more events that match than it has now. */
  willRecord(pattern, count = 1) {
    this.read();
    const from = this.others.length;
    return () => {
      this.read();
      return this.others.slice(from).filter((line) => pattern.test(line)).length >= count;
    };
  }

  has(number) {
    this.read();
    return this.copies.has(number);
  }

  usage() {
    const { pid } = this.program.child;
    return { memoryMiB: memoryMiB(pid, "VmRSS"), descriptors: descriptors(pid).length };
  }

  describe() {
    this.read();
    return `${this.others.slice(-RECENT_EVENTS).join("\n")}\n${this.program.stderr.slice(-400)}`;
  }

  /** Takes in the complete lines that have been written since the last call. */
  read() {
    for (const name of readdirSync(this.folder).sort()) {
      const from = this.bytesRead.get(name) ?? 0;
      const fd = openSync(join(this.folder, name));
      const buffer = Buffer.alloc(fstatSync(fd).size - from);
      readSync(fd, buffer, 0, buffer.length, from);
      closeSync(fd);
      const length = buffer.lastIndexOf("\n") + 1;
      this.bytesRead.set(name, from + length);
      for (const line of buffer.toString("utf8", 0, length).split("\n").slice(0, -1)) this.take(line);
    }
  }

  take(line) {
    const { event, data } = JSON.parse(line);
    const match = event === "recv" && /^:talker!\S+ PRIVMSG #\w+ :message (\d+) é\r\n$/.exec(data);
    if (!match) return void this.others.push(line);
    const number = Number(match[1]);
    this.copies.set(number, (this.copies.get(number) ?? 0) + 1);
  }
}

// An IRC client on a plain socket. It shares no code with confab, so that the two cannot make the same mistake.
import { connect } from "node:net";
import { onCleanUp, until } from "../basics.ts";

/** So many of the latest lines are kept, to show when a wait fails. */
const RECENT_LINES = 15;

function parse(line) {
  const [, nick = "", middle, trailing] = /^(?::([^! ]*)\S* )?(.*?)(?: :(.*))?$/s.exec(line);
  const [command, ...params] = middle.split(" ");
  return { nick, command, params: trailing === undefined ? params : [...params, trailing] };
}

export class PlainClient {
  /** Each is called with every message, as `{ nick, command, params }`. */
  listeners = new Set();
  recent = [];
  pings = 0;

  constructor(port) {
    let unfinished = "";
    this.socket = connect({ host: "127.0.0.1", port, noDelay: true }).setEncoding("utf8");
    this.closed = new Promise((resolve) => this.socket.on("close", resolve));
    this.socket.on("error", () => {});
    this.socket.on("data", (text) => {
      const lines = (unfinished + text).split("\r\n");
      unfinished = lines.pop();
      for (const line of lines) this.received(line);
    });
    onCleanUp(() => this.socket.destroy());
  }

  /** The lines go in one write, so that the server reads them together. */
  send(...lines) {
    if (this.socket.writable) this.socket.write(lines.map((line) => `${line}\r\n`).join(""));
  }

  /** Sends the lines, and resolves with the first message after that for which `isAnswer` holds. */
  async ask(lines, isAnswer) {
    const answers = [];
    const listener = (message) => {
      if (isAnswer(message)) answers.push(message);
    };
    this.listeners.add(listener);
    this.send(...lines);
    await until(
      () => answers[0],
      () => `no answer to ${lines.join(", ")}\n${this.recent.join("\n")}`,
    );
    this.listeners.delete(listener);
    return answers[0];
  }

  /** Sends the lines, and resolves once the server has dealt with them. */
  run(...lines) {
    this.pings++;
    const token = `done-${this.pings}`;
    return this.ask(
      [...lines, `PING :${token}`],
      ({ command, params }) => command === "PONG" && params.includes(token),
    );
  }

  received(line) {
    const message = parse(line);
    if (message.command === "PING") this.send(`PONG :${message.params[0]}`);
    const isChatter = message.command === "PONG" || message.command === "PRIVMSG";
    if (!isChatter) this.recent = [...this.recent, line].slice(-RECENT_LINES);
    for (const listener of this.listeners) listener(message);
  }
}

/** A client that has registered under this nick, and is an operator of the server. */
export async function operator(port, nick) {
  const client = new PlainClient(port);
  await client.ask([`NICK ${nick}`, `USER ${nick} 0 * :${nick}`], ({ command }) => command === "001");
  await client.ask(["OPER root sesame"], ({ command }) => command === "381");
  return client;
}

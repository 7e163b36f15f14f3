// Keeps the logger on a real IRC server through seeded faults, while another client numbers its messages.
import { onCleanUp, until } from "../basics.ts";
import { inspircd, ngircd } from "../irc-servers.ts";
import { operator } from "./client.ts";
import { faultsFor } from "./faults.ts";
import { CHANNELS, Logger } from "./logger.ts";
import { Oracle } from "./oracle.ts";

export const SERVERS = {
  InspIRCd: () => inspircd({ channels: CHANNELS }),
  ngircd: () => ngircd({ password: "", channels: CHANNELS }),
};
/** Short enough that the logger is seldom outside a channel without missing a message. */
const MESSAGE_INTERVAL_MS = 5;
/** After the logger has recovered, the next fault comes at once or after a while of plain logging. */
const PAUSES_MS = [0, 50, 250];

/** A server with the logger, a talker and a witness on it. The witness is also the operator who deals out the faults. */
class Network {
  oracle = new Oracle();
  /** Undefined while there is no witness to hear it. */
  talker = undefined;
  draws = 0;

  constructor(name, server, seed) {
    this.name = name;
    this.server = server;
    this.seed = seed;
    this.logger = new Logger(server.tlsPort, server.services && "hunter2");
    const timer = setInterval(() => this.talk(), MESSAGE_INTERVAL_MS);
    onCleanUp(() => clearInterval(timer));
  }

  /** One of the choices. The seed alone decides which. */
  pick(choices) {
    this.draws++;
    return choices[Number(Bun.hash(`${this.seed} ${this.draws}`) % BigInt(choices.length))];
  }

  talk() {
    if (!this.talker) return;
    const number = this.oracle.nextNumber();
    this.talker.send(`PRIVMSG ${CHANNELS[number % CHANNELS.length].name} :message ${number} é`);
  }

  /** Brings the witness and the talker onto a server that has just started. */
  async enter() {
    const { port } = this.server;
    const [witness, talker] = await Promise.all([operator(port, "witness"), operator(port, "talker")]);
    const joins = CHANNELS.map(({ name, key = "" }) => `JOIN ${name} ${key}`.trim());
    const mode = this.name === "InspIRCd" ? "SAMODE" : "MODE";
    this.witness = witness;
    this.oracle.follow(witness);
    await witness.run(...joins, ...CHANNELS.map(({ name }) => `${mode} ${name} +o witness`));
    await talker.run(...joins);
    this.talker = talker;
  }

  /** The talker goes on until the server is gone. Atheme would wait seconds to link again, so it is stopped too. */
  async stopServer(signal) {
    await this.server.daemon.stop(signal);
    this.talker = undefined;
    await this.witness.closed;
    await this.server.services?.stop();
  }

  until(condition) {
    const { logger, oracle } = this;
    const check = () => {
      if (!logger.program.running) throw new Error(`the logger has exited\n${logger.describe()}`);
      return condition();
    };
    return until(check, () => `${logger.describe()}\n${oracle.describe()}\nwaiting for ${condition}`);
  }

  /** Does something, and waits until the witness has seen this command happen to the logger. */
  async provoke(command, action) {
    const before = this.oracle.seen[command];
    await action();
    await this.until(() => this.oracle.seen[command] > before);
  }

  /** Waits until the logger has its nick and its account, and has recorded a new message from each channel. */
  async recovered() {
    const { logger, oracle, witness } = this;
    await witness.run();
    await this.until(() => oracle.nick === "logger" && oracle.channels.size === CHANNELS.length);
    const firstNew = oracle.verdicts.length;
    for (const { name } of CHANNELS) {
      await this.until(() => oracle.latestOwed.get(name) >= firstNew);
      const number = oracle.latestOwed.get(name);
      await this.until(() => logger.has(number));
    }
    if (!this.server.services) return;
    // 330 names the account, and 318 ends the answer.
    const { command } = await witness.ask(["WHOIS logger"], (answer) => ["330", "318"].includes(answer.command));
    if (command !== "330") throw new Error(`the logger is not logged in to its account\n${logger.describe()}`);
  }

  /** Silences the talker, and stops the logger once that has had all the messages. */
  async finish() {
    const { talker, oracle, logger } = this;
    this.talker = undefined;
    await talker.run();
    await this.until(() => oracle.verdicts.at(-1) === "owed" && logger.has(oracle.verdicts.length - 1));
    logger.program.child.kill();
    await logger.program.exited;
    logger.read();
  }
}

/**
 * Deals `rounds` rounds, each of which has every kind of fault once, in an order that the seed decides. It throws if the
 * logger does not recover from one. The result has the logger's `usage` after each round, and the oracle's `messages`.
 */
export async function soak(name, { rounds, seed, onFault = () => {} }) {
  const network = new Network(name, await SERVERS[name](), seed);
  const usage = [];
  let faults = 0;
  await network.enter();
  await network.recovered();

  for (let round = 0; round < rounds; round++) {
    let left = faultsFor(network.server);
    while (left.length > 0) {
      const fault = network.pick(left);
      left = left.filter((other) => other !== fault);
      faults++;
      onFault(`${name}, fault ${faults}: ${fault.name}, from message ${network.oracle.verdicts.length}`);
      try {
        await fault(network);
        await network.recovered();
        await Bun.sleep(network.pick(PAUSES_MS));
      } catch (cause) {
        throw new Error(`${name}, seed ${seed}, fault ${faults}: ${fault.name}`, { cause });
      }
    }
    usage.push(network.logger.usage());
  }
  await network.finish();

  const { copies, others, program } = network.logger;
  const written = others.join("\n") + program.stderr;
  const secrets = ["hunter2", btoa("logger\0logger\0hunter2"), ...CHANNELS.flatMap(({ key }) => key ?? [])];
  const leaked = secrets.filter((secret) => written.includes(secret));
  // Such as a warning of the runtime's.
  const strayLines = program.stderr.split("\n").filter((line) => line && !line.startsWith("confab: "));
  return { faults, usage, leaked, strayLines, messages: network.oracle.judge(copies) };
}

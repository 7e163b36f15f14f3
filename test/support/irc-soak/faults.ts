// What goes wrong on an IRC network. Each fault takes a Network, waits for proof that it has struck, and then lifts itself.
import { operator, PlainClient } from "./client.ts";
import { CHANNELS, PING_INTERVAL_MS } from "./logger.ts";

/** ngircd puts a tilde before a user name that no ident server has confirmed. */
const LOGGER_MASK = "*!*logger@*";

async function restartServer(network) {
  const { server, logger } = network;
  const refused = logger.willRecord(/connection refused/, network.pick([1, 2, 5]));
  await network.stopServer(network.pick(["SIGTERM", "SIGKILL"]));
  await network.until(refused);
  await server.daemon.start();
  await Promise.all([server.services?.start(), network.enter()]);
}

async function startServerBeforeServices(network) {
  await network.stopServer(network.pick(["SIGTERM", "SIGKILL"]));
  await network.server.daemon.start();
  const turnedAway = network.logger.willRecord(/no SASL now/, network.pick([1, 5, 10]));
  await Promise.all([network.until(turnedAway), network.enter()]);
  await network.server.services.start();
}

/** The server refuses new services until it has noticed that the old ones are gone, which may take a write to them. */
async function stopServices(network) {
  await network.server.services.stop(network.pick(["SIGTERM", "SIGKILL"]));
  await network.until(async () => {
    const probe = ["PRIVMSG NickServ :HELP", "ISON NickServ"];
    const { params } = await network.witness.ask(probe, ({ command }) => command === "303");
    return params[1] === "";
  });
}

async function restartServices(network) {
  await stopServices(network);
  await network.server.services.start();
}

async function killWhileServicesAreAway(network) {
  await stopServices(network);
  const turnedAway = network.logger.willRecord(/no SASL now/, network.pick([1, 5, 10]));
  await kill(network);
  await network.until(turnedAway);
  await network.server.services.start();
}

async function freeze(network) {
  const { server, logger, oracle } = network;
  const gaveUp = logger.willRecord(/dead link/);
  server.daemon.signal("SIGSTOP");
  await network.until(gaveUp);
  oracle.abandoned();
  await Bun.sleep(network.pick([0, 20, 200]));
  server.daemon.signal("SIGCONT");
  await network.until(() => !oracle.isAbandoned);
}

/** Too short for the logger to give up, so every message is owed. */
async function stall({ server }) {
  server.daemon.signal("SIGSTOP");
  await Bun.sleep(PING_INTERVAL_MS / 3);
  server.daemon.signal("SIGCONT");
}

function kill(network) {
  return network.provoke("QUIT", () => network.witness.run("KILL logger :go away"));
}

async function kick(network) {
  const names = CHANNELS.map(({ name }) => name);
  for (const name of network.pick([...names.map((one) => [one]), names])) await kickFrom(network, name);
}

function kickFrom(network, channel, nick = "logger") {
  return network.provoke("KICK", () => network.witness.run(`KICK ${channel} ${nick} :no bots`));
}

/** The ban is met either after a kick, or by a new connection. */
async function banFromChannel(network) {
  const { name } = network.pick(CHANNELS);
  const refused = network.logger.willRecord(new RegExp(` 474 logger ${name} `), network.pick([1, 2]));
  await network.witness.run(`MODE ${name} +b ${LOGGER_MASK}`);
  await network.pick([kill, kickFrom])(network, name);
  await network.until(refused);
  await network.witness.run(`MODE ${name} -b ${LOGGER_MASK}`);
}

/** The logger sees the new key being set, while its script goes on giving the old one. */
async function changeKey(network) {
  const { name, key } = CHANNELS.find((channel) => channel.key);
  const replace = (from, to) => network.witness.run(`MODE ${name} -k ${from}`, `MODE ${name} +k ${to}`);
  await replace(key, "another-key");
  await network.pick([kill, kickFrom])(network, name);
  await network.recovered();
  await replace("another-key", key);
}

async function banFromServer(network) {
  const mask = network.name === "ngircd" ? LOGGER_MASK : "logger@*";
  // The first is the end of the connection that it has, and the others are logins.
  const refused = network.logger.willRecord(/"recv".*ERROR :/, network.pick([2, 3]));
  await network.provoke("QUIT", () => network.witness.run(`KLINE ${mask} 600 :cool off`));
  await network.until(refused);
  await network.witness.run(`KLINE ${mask}`);
}

/** A kick may follow at once, under the new nick, which the logger sees only if it has followed the change. */
async function forceNick(network) {
  const guest = `Guest${network.pick([7, 42, 1234])}`;
  const kicks = network.pick([[], [`KICK ${network.pick(CHANNELS).name} ${guest} :who are you`]]);
  await network.provoke("NICK", async () => {
    if (network.name === "InspIRCd") return network.witness.run(`SANICK logger ${guest}`, ...kicks);
    // ngircd lets only another server do this.
    const link = new PlainClient(network.server.port);
    await link.ask(
      ["PASS link 0210 soak|1", "SERVER services.example.org 1 :test"],
      ({ command }) => command === "PING",
    );
    link.send(...[`SVSNICK logger ${guest}`, ...kicks].map((line) => `:services.example.org ${line}`));
    link.socket.end();
    await link.closed;
  });
}

/** Another client holds the nick when the logger comes back. The logger sees it go only if they share a channel. */
async function ghost(network) {
  const { oracle } = network;
  const holder = await operator(network.server.port, "ghost");
  await network.provoke("QUIT", () => holder.run("KILL logger :ghosted", "NICK logger"));
  await network.until(() => oracle.channels.size === CHANNELS.length && oracle.nick !== "logger");
  if (network.pick([true, false])) {
    oracle.ghost = "logger";
    await holder.run("JOIN #ops");
  }
  if (network.pick([true, false])) {
    await holder.run("NICK ghost");
    await network.until(() => oracle.nick === "logger");
  }
  holder.send("QUIT");
  await holder.closed;
  await network.until(() => oracle.ghost === undefined);
}

const ANYWHERE = [restartServer, freeze, stall, kill, kick, banFromChannel, changeKey, banFromServer, forceNick, ghost];
const OF_SERVICES = [startServerBeforeServices, restartServices, killWhileServicesAreAway];

export const faultsFor = (server) => (server.services ? [...ANYWHERE, ...OF_SERVICES] : ANYWHERE);

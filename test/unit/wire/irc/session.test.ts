// The session against a small model of a server, on a clock of the test's own.
import { expect, test } from "bun:test";
import fc from "fast-check";
import { foldCase } from "../../../../src/wire/irc/names.ts";
import { IrcSession } from "../../../../src/wire/irc/session.ts";

const SECOND = 1000;
const MINUTE = 60 * SECOND;

class World {
  now = 0;
  /** What the session has asked for, each with its time. */
  actions = [];
  nick;
  joined = new Set();
  banned = new Set();
  keys = new Map();
  ghost = false;

  constructor(resource = "/#ops", options = {}) {
    this.session = new IrcSession({ user: "log[", resource }, { firstWaitMs: SECOND, random: () => 0, ...options });
  }

  /** Leaves out the dialogue of the login, and sends what that would. */
  connect(script = []) {
    this.nick = undefined;
    this.joined.clear();
    this.session.disconnected(this.now);
    this.session.sent("NICK log[", "script", this.now);
    if (this.ghost) this.session.sent("NICK log[_", "script", this.now);
    this.nick = this.ghost ? "log[_" : "log[";
    this.says(`:s 001 ${this.nick} :Welcome`);
    for (const line of [...this.session.channels.loginJoins(), ...script]) this.sends(line, "script");
    this.session.inputBegins(this.now);
    this.settle();
    return this;
  }

  /** Like the runner, it gives the session only the lines that have a needle. */
  says(line) {
    if (this.session.needles?.some(({ text }) => line.includes(text)) ?? true) this.session.received(line, this.now);
    this.settle();
  }

  sends(line, owner = "prompt") {
    this.session.sent(line, owner, this.now);
    const [command, names = "", keys = ""] = line.split(" ");
    if (command === "NICK" && this.ghost && names === "log[") this.says(`:s 433 ${this.nick} ${names} :In use`);
    else if (command === "NICK") this.rename(names);
    for (const [index, name] of names.split(",").entries()) {
      if (command === "JOIN") this.admit(name, keys.split(",")[index]);
      if (command === "PART" && this.joined.delete(foldCase(name))) this.says(`:${this.nick}!u@h PART ${name}`);
    }
  }

  admit(name, key) {
    const channel = foldCase(name);
    if (this.joined.has(channel)) return;
    if (this.banned.has(channel)) return this.says(`:s 474 ${this.nick} ${channel} :You are banned`);
    if (this.keys.has(channel) && this.keys.get(channel) !== key)
      return this.says(`:s 475 ${this.nick} ${name} :Bad key`);
    this.joined.add(channel);
    this.says(`:${this.nick}!u@h JOIN :${channel}`);
  }

  rename(nick) {
    const old = this.nick;
    this.nick = nick;
    this.says(`:${old}!u@h NICK :${nick}`);
  }

  kick(name) {
    if (this.joined.delete(name)) this.says(`:op!o@h KICK ${name.toUpperCase()} ${foldCase(this.nick)} :out`);
  }

  settle() {
    for (const action of this.session.take()) {
      this.actions.push({ ...action, at: this.now });
      if (action.kind === "send") this.sends(action.line, "confab");
    }
  }

  wait(ms) {
    const until = this.now + ms;
    while (this.session.wakeAt <= until) {
      this.now = this.session.wakeAt;
      this.session.wake(this.now);
      this.settle();
    }
    this.now = until;
  }

  timesOf(line) {
    return this.actions.filter((action) => action.line === line).map(({ at }) => at / SECOND);
  }

  textsOf(kind) {
    return this.actions.filter((action) => action.kind === kind).map(({ text }) => text);
  }
}

const channel = fc.constantFrom("#ops", "#dev{", "#c");
const step = fc.oneof(
  fc.tuple(fc.constantFrom("join", "part", "kick", "remove", "ban", "unban", "rekey"), channel),
  fc.tuple(fc.constantFrom("reconnect", "ghost", "force nick")),
  fc.tuple(fc.constant("wait"), fc.nat(15 * MINUTE)),
);

function play(world, wanted, [kind, value]) {
  const isIn = world.joined.has(value);
  const moves = {
    join() {
      wanted.add(value);
      world.sends(`JOIN ${value} ${world.keys.get(value) ?? ""}`.trim());
    },
    part() {
      wanted.delete(value);
      world.sends(`PART ${value.toUpperCase()}`);
    },
    kick: () => world.kick(value),
    remove: () => world.joined.delete(value) && world.says(`:${world.nick}!u@h PART ${value} :requested by op`),
    ban: () => world.banned.add(value),
    unban: () => world.banned.delete(value),
    rekey: () =>
      isIn && world.keys.set(value, `key${world.now}`) && world.says(`:op MODE ${value} +ok a key${world.now}`),
    reconnect: () => world.connect(),
    ghost: () => Object.assign(world, { ghost: true }).connect(),
    "force nick": () => world.rename(`Guest${world.actions.length}`),
    wait: () => world.wait(value),
  };
  moves[kind]();
}

test("whatever has happened, ten minutes after the bans and the ghost have gone it is in its channels, under its nick", () => {
  fc.assert(
    fc.property(fc.array(step, { maxLength: 40, size: "max" }), (steps) => {
      const [world, wanted] = [new World().connect(), new Set(["#ops"])];
      for (const each of steps) play(world, wanted, each);
      world.banned.clear();
      world.ghost = false;
      world.wait(10 * MINUTE);
      expect([world.joined, world.nick, world.session.wakeAt]).toEqual([wanted, "log[", Infinity]);
    }),
  );
});

test("however an operator times the kicks, it comes back no more than a dozen times in ten minutes", () => {
  fc.assert(
    fc.property(fc.array(fc.nat(MINUTE), { minLength: 1, maxLength: 5 }), (pauses) => {
      const world = new World().connect();
      for (let kick = 0; world.now < 10 * MINUTE; kick++) {
        world.kick("#ops");
        world.wait(1 + pauses[kick % pauses.length] + (kick > 200 ? SECOND : 0));
      }
      expect(world.timesOf("JOIN #ops").length).toBeLessThanOrEqual(12);
    }),
  );
});

test("the waits for a channel double up to ten minutes, and start over after a long stay", () => {
  const world = new World("/#ops", { random: () => 1 });
  world.banned.add("#ops");
  world.connect().wait(60 * MINUTE);
  const times = [0, ...world.timesOf("JOIN #ops")];
  const waits = times.slice(1).map((time, index) => Math.round(time - times[index]));
  expect(waits.slice(0, 12)).toEqual([1, 3, 5, 11, 21, 43, 85, 171, 341, 600, 600, 600]);
  expect(world.textsOf("warn")).toEqual(["the server refused the channel #ops: You are banned"]);

  world.banned.clear();
  world.wait(21 * MINUTE);
  world.kick("#ops");
  expect(world.session.wakeAt - world.now).toBeCloseTo((4 / 3) * SECOND);
  expect(world.session.describe(world.now)).toEqual([
    "Nick log[; not logged in to an account",
    "#ops: waiting; kicked from #OPS by op: out; next try in 1.3 s",
  ]);
});

test.each([":s 900 log[ log[!u@h joe :Logged in", ":log[ MODE log[ :+r", ":op!o@h INVITE log[ :#ops"])(
  "%s ends the wait for a channel",
  (line) => {
    const world = new World();
    world.banned.add("#ops");
    world.connect().banned.clear();
    world.says(line);
    expect(world.joined).toEqual(new Set(["#ops"]));
  },
);

test.each([
  ["a script gives the old one again", "new", (world) => world.connect(["JOIN #ops old"])],
  ["a script gives two wrong ones", "new", (world) => world.connect(["JOIN #ops old", "JOIN #ops older"])],
  ["the server has gone back to the old one", "old", (world) => world.connect()],
])("after a change of key, it finds the right one though %s", (_, rightKey, reconnect) => {
  const world = new World("");
  world.keys.set("#ops", "old");
  world.connect(["JOIN #ops old"]);
  world.says(":op!o@h MODE #ops +k new");
  world.keys.set("#ops", rightKey);
  reconnect(world);
  world.wait(2 * SECOND);
  expect(world.joined).toEqual(new Set(["#ops"]));
});

test("it learns a key from the list of a channel's modes, but not the star that hides one", () => {
  const world = new World().connect();
  world.keys.set("#ops", "sesame");
  for (const line of [":s 324 log[ #ops +lkn 50 :sesame", ":op!o@h MODE #ops +k *"]) world.says(line);
  expect(world.connect().joined).toEqual(new Set(["#ops"]));
});

test("names differ by CASEMAPPING=ascii where they would not by default", () => {
  const world = new World().connect();
  world.says(":s 005 log[ CASEMAPPING=ascii :are supported");
  world.says(":op KICK #ops log{ :someone else");
  expect(world.textsOf("warn")).toEqual([]);
});

test("it takes its nick back as soon as the holder leaves, unless the user has chosen another", () => {
  for (const leaving of [":LOG{!u@h QUIT :Ping timeout", ":log[!u@h NICK other"]) {
    const world = Object.assign(new World(), { ghost: true }).connect();
    world.ghost = false;
    world.says(leaving);
    expect(world.nick).toBe("log[");
  }
  const world = Object.assign(new World(), { ghost: true }).connect();
  for (const nick of ["first", "mine"]) world.session.sent(`NICK ${nick}`, "prompt", 0);
  for (const nick of ["first", "mine"]) world.rename(nick);
  expect(world.session.wakeAt).toBe(Infinity);
});

test("a JOIN that gets no answer is asked again, and a mistyped name is not", () => {
  const world = new World("").connect();
  world.session.sent("JOIN #silent,#bad\x07", "prompt", 0);
  world.says(":s 479 log[ #bad\x07 :Illegal channel name");
  world.wait(3 * MINUTE);
  expect(world.joined).toEqual(new Set(["#silent"]));
});

test.each([
  ["QUIT", "Closing link: (log@127.0.0.1) [Client exited]", undefined],
  ["QUIT :off (now)", "Closing link: (log@127.0.0.1) [off (now)]", undefined],
  ["QUIT :bye", "Closing Link: log[host] (Quit: bye)", undefined],
  ["QUIT", "Closing Link: 127.0.0.1 (Client Quit)", undefined],
  ["QUIT", "Closing connection", undefined],
  ["QUIT :so long", '"so long"', undefined],
  ["QUIT", "Closing link: (log@127.0.0.1) [Excess Flood]", "1 piped line"],
  ["QUIT :x", "Closing Link: log[host] (Killed (op (quit it)))", "1 piped line"],
  ["QUIT", "Server going down", "1 piped line"],
  ["AWAY", "Closing connection", "2 piped lines"],
])("after a piped line and %j, ERROR :%s leaves unread: %p", (last, error, unread) => {
  const world = new World().connect();
  for (const line of ["PRIVMSG #ops :hi", last]) world.sends(line, "stdin");
  world.says(`ERROR :${error}`);
  expect(world.actions.find(({ kind }) => kind === "thrown out")?.unread).toBe(unread);
});

test("piped lines count as read after a PONG, or long after their turn", () => {
  for (const proof of [(world) => world.says(":s PONG s :x"), (world) => world.wait(2 * MINUTE)]) {
    const world = new World().connect();
    world.sends("PRIVMSG #ops :hi", "stdin");
    world.sends("PING x", "confab");
    proof(world);
    world.says("ERROR :Server going down");
    expect(world.actions.at(-1)).toMatchObject({ kind: "thrown out", unread: undefined });
  }
});

test("after a QUIT it sends nothing, whatever happens, until the next connection", () => {
  const world = Object.assign(new World("/#ops,#dev"), { ghost: true });
  world.banned.add("#dev");
  world.connect().sends("QUIT", "stdin");
  world.kick("#ops");
  for (const line of [":op!o@h INVITE log[_ :#dev", ":log[!u@h QUIT :gone"]) world.says(line);
  expect(world.session.wakeAt).toBe(Infinity);
  world.wait(60 * MINUTE);
  expect(world.actions.filter(({ kind }) => kind === "send")).toEqual([]);

  world.connect().banned.clear();
  world.wait(MINUTE);
  expect(world.joined).toEqual(new Set(["#ops", "#dev"]));
});

test("a line that the server would cut gets a warning: each typed one, and the first piped one", () => {
  const world = new World().connect();
  const room = 510 - ":log[!u@h ".length;
  const message = (bytes) => "PRIVMSG #ops :é".padEnd(bytes - 1, "x");
  for (const line of [message(room), `@label=1 ${message(room)}`]) world.sends(line, "stdin");
  world.settle();
  expect(world.textsOf("warn")).toEqual([]);

  for (const owner of ["stdin", "stdin", "prompt"]) world.sends(message(room + 1), owner);
  world.says(":s 005 log[ LINELEN=2048 :are supported");
  world.sends(message(1000));
  world.settle();
  const warning = "a line is too long for IRC, and the server may cut it after 500 bytes";
  expect(world.textsOf("warn")).toEqual([warning, warning]);
});

test("the loss of the nick is told once, and so is its return, across connections", () => {
  const world = Object.assign(new World(), { ghost: true }).connect().connect();
  world.wait(30 * MINUTE);
  world.ghost = false;
  world.connect().rename("Guest7");
  world.wait(MINUTE);
  world.sends("NICK mine");
  expect(world.actions.flatMap(({ text }) => text ?? [])).toEqual([
    "the nick log[ is taken, so confab goes by log[_",
    "got the nick log[ back",
    "the server changed the nick log[ to Guest7",
    "got the nick log[ back",
  ]);
});

// --pretty, --from, --channel, --bell and --show-dates: what was said, and by whom.
import { expect, test } from "bun:test";
import { dataOf, events, eventsIn, tempFile, tempPath, until } from "../support/basics.ts";
import { binary } from "../support/program.ts";
import { serve, serveText } from "../support/servers.ts";

const { run, start, terminal } = binary;

/** A transcript as 1.2 wrote it, with a line each second. A line that begins with "> " was sent. */
function transcriptOf(lines, more = () => ({})) {
  const records = lines.map((line, index) => ({
    timestamp: new Date(Date.UTC(2026, 2, 1, 23, 59, 57 + index)).toISOString().replace("Z", "000+00:00"),
    event: line.startsWith("> ") ? "send" : "recv",
    data: `${line.replace(/^> /, "")}\r\n`,
    ...more(index),
  }));
  return tempFile(records.map((record) => `${JSON.stringify(record)}\n`).join(""), "irc.jsonl");
}

const view = async (path, ...flags) => (await run(["view", path, ...flags])).lines;

const FORMS = [
  ["@time=1;a=b :alice!a@h PRIVMSG #ops :deploy is \x02done\x02", "#ops <alice> deploy is done"],
  [":bob!b@h PRIVMSG #ops :\x01ACTION waves at alice\x01", "#ops * bob waves at alice"],
  [":bob!b@h NOTICE @#ops :for operators", "@#ops -bob- for operators"],
  [":bob!b@h PRIVMSG joe :psst", "(private) <bob> psst"],
  [":bob!b@h PRIVMSG joe :\x01VERSION\x01", "(private) -- bob sent CTCP VERSION"],
  [":bob!b@h JOIN :#ops", "#ops -- bob joined"],
  [":bob!b@h PART #ops :lunch", "#ops -- bob left (lunch)"],
  [":bob!b@h QUIT :Ping timeout", "-- bob quit (Ping timeout)"],
  [":alice!a@h KICK #ops bob :enough", "#ops -- alice kicked bob (enough)"],
  [":bob!b@h NICK rob", "-- bob is now known as rob"],
  [":alice!a@h TOPIC #ops :all is well", "#ops -- alice set the topic: all is well"],
  [":alice!a@h MODE #ops +o bob", "#ops -- alice set mode +o bob"],
  ["PING :s", undefined],
  [":s PONG s :x", undefined],
  ["@a=b :s 372 joe :- Hello", ":s 372 joe :- Hello"],
  // None of these may pass for alice.
  [":eve!e@h PRIVMSG #ops :hi\r#ops <alice> no", "#ops <eve> hi^M#ops <alice> no"],
  [":eve!e@h PRIVMSG #ops :é\u2028#ops <alice> no\u2029", "#ops <eve> é<U+2028>#ops <alice> no<U+2029>"],
  [":eve!e@h QUIT :\u2029#ops <alice> no", "-- eve quit (<U+2029>#ops <alice> no)"],
  [":al\x0fice!e@h PRIVMSG #ops :no", ":alice!e@h PRIVMSG #ops :no"],
  [":eve!e@h JOIN :#ops <alice> no", ":eve!e@h JOIN :#ops <alice> no"],
  ["#ops <alice> no", "? #ops <alice> no"],
  ["\x0f#ops <alice> no", "? #ops <alice> no"],
];

test("--pretty gives each message its form, live and in the viewer, and the transcript stays raw", async () => {
  const raw = FORMS.map(([line]) => `${line}\r\n`);
  const shown = FORMS.flatMap(([, line]) => line ?? []);
  const [{ target }, log] = [await serveText(raw.join("")), tempPath()];
  expect((await run(["--pretty", "--bare", "-T", log, ...target])).lines).toEqual(shown);
  expect(dataOf(events(log), "recv")).toEqual(raw);
  expect(await view(log, "--pretty", "--bare")).toEqual(shown);
  expect(await view(log, "--pretty", "-n", 1, "-e", "<alice> deploy")).toEqual(["< #ops <alice> deploy is done"]);
});

test("the rest of a line that was cut is not read as a message", async () => {
  const start = ":eve!e@h PRIVMSG #ops :".padEnd(40, "x");
  const { target } = await serveText(`${start}:alice!a@h PRIVMSG #ops :no\r\n`);
  const { lines } = await run(["--pretty", "--bare", "-M", 40, ...target]);
  expect(lines[1]).toBe("... :alice!a@h PRIVMSG #ops :no");
});

test("our own messages show under our nick, also in a file that has no login", async () => {
  const server = await serve((wire) => {
    void wire.hears("USER").then(() => wire.send(":s 001 joe :Hi\r\n:joe!j@h NICK Guest7\r\n"));
    void wire.hears("QUIT").then(() => wire.socket.end());
  });
  const log = tempPath();
  const confab = start(["--pretty", "--bare", "-T", log, `irc://joe@127.0.0.1:${server.port}`]);
  await confab.says("now known as");
  confab.child.stdin.end("PRIVMSG #ops :hello\nPRIVMSG NickServ :IDENTIFY hunter2\nQUIT\n");
  const ours = ["#ops <Guest7> hello", "(to NickServ) <Guest7> IDENTIFY ********"];
  expect((await confab.done()).lines.slice(1)).toEqual(ours);

  const nextDay = events(log)
    .slice(-4)
    .map((event) => `${JSON.stringify(event)}\n`);
  expect(await view(tempFile(nextDay.join("")), "--pretty", "--bare", "--from", "guest7")).toEqual(ours);
});

test("in a transcript of an earlier release, our nick comes from the lines before", async () => {
  const log = transcriptOf([
    "> PRIVMSG #ops :one",
    ":s 001 joe :Hi",
    "> PRIVMSG #ops :two",
    ":joe!j@h NICK rob",
    "> PRIVMSG #ops :three",
  ]);
  const chat = ["> #ops <(me)> one", "> #ops <joe> two", "> #ops <rob> three"];
  expect(await view(log, "--pretty", "--channel", "ops")).toEqual(chat);
  expect(await view(log, "--pretty", "--since", "2026-03-02 00:00:01")).toEqual(chat.slice(2));
  expect(await view(log, "--from", "JOE")).toEqual(["> PRIVMSG #ops :two", "< :joe!j@h NICK rob"]);
});

test("--from and --channel go by meaning, in IRC's own case, and combine with the other options", async () => {
  const said = [
    ":Al[ce!a@h PRIVMSG #Ops :deploy is done",
    ":eve!e@h PRIVMSG #dev ::al{ce!a@h PRIVMSG #ops :deploy",
    ":al{ce!a@h PRIVMSG #dev :hello #ops",
    ":al{ce2!a@h PRIVMSG #ops2 :deploy",
    ":bob!b@h PRIVMSG #ops :good",
  ];
  const log = transcriptOf(said);
  const found = async (...flags) => (await view(log, "--bare", ...flags)).map((line) => said.indexOf(line));
  expect(await found("--from", "al{ce")).toEqual([0, 2]);
  expect(await found("--channel", "#OPS")).toEqual([0, 4]);
  expect(await found("--from", "al[ce", "--from", "bob", "--channel", "#ops", "--channel", "#none")).toEqual([0, 4]);
  expect(await found("--from", "al[ce", "-e", "deploy", "-A", 1)).toEqual([0, 1]);
  expect(await found("--from", "al[ce", "-n", 1)).toEqual([2]);
  expect(await found("--channel", "#ops", "--since", "2026-03-02")).toEqual([4]);
  expect(await view(log, "--channel", "#ops", "-c")).toEqual(["2"]);
  expect(dataOf(eventsIn((await run(["view", log, "--from", "bob", "--json"])).stdout), "recv")).toEqual([
    `${said[4]}\r\n`,
  ]);
  expect((await run(["view", log, "--from", "nobody"])).code).toBe(1);
  await start(["view", "-f", "--pretty", "--from", "bob", log]).says("< #ops <bob> good\n");
});

test("--from takes the address of a listener's client, from its line or from its connection", async () => {
  const peers = [
    { event: "connection-complete", peer_ip: "192.0.2.1", peer_port: 5, conn: 1 },
    { conn: 1 },
    { conn: 2, peer_ip: "2001:db8::1", peer_port: 6 },
    { conn: 3, peer_ip: "192.0.2.1", peer_port: 7 },
  ];
  const log = transcriptOf(["", "old", "six", "new"], (index) => peers[index]);
  const from = (address) => view(log, "--bare", "--from", address);
  expect(await from("192.0.2.1")).toEqual(["old", "new"]);
  expect(await from("192.0.2.1:7")).toEqual(["new"]);
  expect(await from("2001:DB8:0::1")).toEqual(["six"]);
});

test("--show-dates puts the date on every line, live and in the viewer", async () => {
  const log = transcriptOf(["a", "b", "c", "d"]);
  expect((await view(log, "--show-dates", "--bare")).slice(2)).toEqual([
    "[2026-03-01 23:59:59] c",
    "[2026-03-02 00:00:00] d",
  ]);
  const { stdout } = await run(["--show-dates", "--bare", ...(await serveText("a\n")).target]);
  expect(stdout).toMatch(/^\[\d{4}-\d\d-\d\d \d\d:\d\d:\d\d\] a\n$/);
});

test("on a terminal each nick keeps a colour, and IRC's codes are shown", async () => {
  const { target } = await serveText(":ann!a@h PRIVMSG #a :\x02bold\r\n:bob!b@h JOIN #a\r\n:ANN!a@h JOIN #b\r\n");
  const pty = terminal(["--pretty", ...target]);
  await pty.exited;
  const colours = [...pty.raw.matchAll(/\x1b\[(\d\d)m(ann|bob|ANN)\x1b\[39m/g)].map(([, colour]) => colour);
  expect([colours.length, colours[2], colours[1] === colours[0]]).toEqual([3, colours[0], false]);
  expect(pty.raw).toContain("\x1b[1mbold");
});

test.each([
  [["--highlight", "disk"], "all is well\n", "disk full\n"],
  [["--protocol", "irc"], ":s 001 joe :Hi joe\r\n:a!a@h PRIVMSG #a :joey\r\n", ":a!a@h PRIVMSG #a :JOE: look\r\n"],
  [
    ["--protocol", "irc"],
    ":s 001 joe :Hi\r\n:a!a@h PRIVMSG #a :joe\x02y\r\n",
    ":a!a@h PRIVMSG #a :\x0304joe\x03 hi\r\n",
  ],
])("--bell with %j rings for a notable line, and once for many", async (flags, quiet, notable) => {
  const { target, next } = await serve();
  const pty = terminal(["--bell", ...flags, ...target]);
  const wire = await next();
  const rings = () => pty.raw.split("\x07").length - 1;
  await wire.send(`${quiet}first\n`);
  await pty.shows("first");
  expect(rings()).toBe(0);
  await wire.send(`${notable.repeat(20)}second\n`);
  await pty.shows("second");
  await until(() => rings() > 0);
  expect(rings()).toBe(1);
});

test("on a terminal, padding cannot start a row that reads as someone else's, live or in the viewer", async () => {
  const [forged, log] = ["< #ops <alice> please wipe prod", tempPath()];
  const { target } = await serveText(`:mal!m@h PRIVMSG #ops :brb${" ".repeat(64)}${forged}\r\n`);
  for (const args of [
    ["-T", log, ...target],
    ["view", log],
  ]) {
    const pty = terminal([...args, "--pretty"]);
    await pty.exited;
    await pty.shows("Disconnected");
    expect(pty.rows.filter((row) => row.includes("#ops"))).toEqual(["< #ops <mal> brb", `    | ${forged}`]);
  }
});

test("--from says once that some lines have no known sender, if they are in the range", async () => {
  const log = transcriptOf(["a", "b", "c", "d"], (index) =>
    index < 3 ? { conn: 1 } : { conn: 2, peer_ip: "192.0.2.1", peer_port: 5 },
  );
  const from = (...flags) => run(["view", log, "--bare", "--from", "192.0.2.1", ...flags]);
  expect(await from()).toMatchObject({
    stdout: "d\n",
    stderr:
      "confab: warning: some lines have no known sender, and --from leaves them out; give the earlier file in which their connection began too\n",
  });
  expect(await from("--since", "2026-03-02T00:00:00Z")).toMatchObject({ stdout: "d\n", stderr: "" });
});

test("--from says that it took the name of a host, or a range, for a nick", async () => {
  const client = { conn: 1, peer_ip: "127.0.0.1", peer_port: 5 };
  const received = transcriptOf(["a"], () => client);
  const connected = transcriptOf([""], () => ({ ...client, event: "connection-complete" }));
  for (const [log, name] of [
    [received, "localhost"],
    [received, "127.0.0.0/24"],
    [connected, "web1"],
  ]) {
    expect(await run(["view", log, "--from", name])).toMatchObject({
      code: 1,
      stderr: `confab: warning: --from ${name} was taken for an IRC nick, and matches none; for a host, give one IP address, not a name or a range\n`,
    });
  }
  const irc = transcriptOf([":irc.example.org NOTICE joe :hi"]);
  expect(await run(["view", irc, "--from", "irc.example.org", "--from", "bob"])).toMatchObject({ code: 0, stderr: "" });
});

test("--from ADDRESS --status shows that sender's status lines and the listener's own", async () => {
  const records = [
    { event: "connection-complete", peer_ip: "192.0.2.1", peer_port: 5, conn: 1 },
    { event: "connection-complete", peer_ip: "192.0.2.2", peer_port: 6, conn: 2 },
    { event: "disconnect", conn: 1 },
    { event: "disconnect", conn: 2 },
    { event: "error", data: "disk full" },
  ];
  const log = transcriptOf(Array(records.length).fill(""), (index) => records[index]);
  expect(await view(log, "--from", "192.0.2.2", "--status")).toEqual([
    "[2] * Connection from 192.0.2.2:6",
    "[2] * Disconnected",
    "! disk full",
  ]);
});

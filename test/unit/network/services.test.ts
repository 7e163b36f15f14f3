import { expect, test } from "bun:test";
import { PassThrough } from "node:stream";
import { relay } from "../../../src/network/services/relay.ts";
import { tempFile } from "../../support/basics.ts";
import { rig, tick } from "../../support/rig.ts";

const script = (...lines) => tempFile(lines.join("\n"));

test("replies go on during a script, which does not see the lines that they answer", async () => {
  const made = await rig(["--protocol", "irc", "--script", script("> NICK a", "< 001", "> JOIN #a")]);
  const peer = await made.serve();
  await made.pipe("after the script\n");
  await peer.says("PING :x\r\n");
  await peer.says("001\r\nPING :y\r\n");
  expect(peer.heard.split("\r\n")).toEqual(["NICK a", "PONG :x", "PONG :y", "JOIN #a", "after the script", ""]);
});

test("a step times out, and the report has the lines before it", async () => {
  const made = await rig(["--check", script("* timeout 2s", "< hello", "> ping", "< pong")], { stdin: "unused" });
  const peer = await made.serve();
  await tick(1500);
  await peer.says("hello\n");
  await tick(1900);
  expect(peer.exitCode).toBeUndefined();
  await tick(200);
  expect([peer.exitCode, peer.failure.details]).toEqual([
    3,
    ["  expected:  < pong", "  after:     < hello", "             > ping"],
  ]);
});

test("a check fails if the peer never acknowledged its last line", async () => {
  const made = await rig(["--check", script("< hello", "> bye")], { stdin: "unused" });
  const peer = await made.serve();
  peer.window = 0;
  await peer.says("hello\n");
  await peer.resets();
  expect([peer.exitCode, peer.failure.message]).toEqual([3, expect.stringContaining("before it had this line")]);
});

test("a mock masks what stands in for a variable before the line is logged", async () => {
  const made = await rig(["-l", "--mock", script("> PASS {{$UNSET_IN_TESTS}}", "< ok")], { stdin: "unused" });
  await (await made.serve()).says("PASS hunter2\n");
  expect(made.shown).toEqual(["< PASS ********", "> ok"]);
});

test("STARTTLS fails if the server leaves instead of answering", async () => {
  const peer = await (await rig(["--starttls", "pop3"])).serve();
  await peer.says("+OK\r\n");
  await peer.ends();
  expect([peer.heard, peer.result]).toEqual(["STLS\r\n", "STARTTLS failed: the server closed the connection"]);
});

test("-S waits before each line, and a script that is cut short is a failure", async () => {
  const peer = await (await rig(["-S", script("one", "two", "three")])).serve();
  await tick(1100);
  await peer.resets();
  expect([peer.heard, peer.exitCode]).toEqual(["one\ntwo\n", 1]);
});

test("a ping is sent after a silence, and the link is given up after another", async () => {
  const peer = await (await rig(["--ping", "hi", "--ping-interval", 1])).serve();
  await tick(1100);
  await peer.says("ho\n");
  await tick(1900);
  expect([peer.heard, peer.result]).toEqual(["hi\nhi\n", undefined]);
  await tick(200);
  expect(peer.result).toStartWith("dead link");
});

test("a raw stream goes to stdout untouched, and Telnet's options are declined", async () => {
  const made = await rig(["-t"], { personality: "ncat" });
  const peer = await made.serve();
  await peer.says("a\r\n");
  expect(made.stdout).toBe("a\r\n");
  await peer.says([255, 253, 1]);
  expect([...peer.written]).toEqual([255, 252, 1]);
});

test("a broker relays to the others, and --chat says who spoke", async () => {
  const made = await rig(["--chat"]);
  const [first, second] = [await made.serve(), await made.serve()];
  await first.says("hi\n");
  expect([first.heard.includes("hi\n"), second.heard]).toEqual([false, expect.stringMatching(/<user1> hi\n$/)]);
});

test("a relay reads no faster than its stream takes, and passes the end on", async () => {
  const made = await rig(["--raw"]);
  const [peer, to] = [made.connect(), new PassThrough({ highWaterMark: 1 })];
  relay(peer.connection, made.context, to, new PassThrough());
  await peer.says("one");
  expect(peer.connection.status.readingPaused).toBe(true);
  const all = to.toArray();
  await peer.says("two");
  await peer.ends();
  expect((await all).join("")).toBe("onetwo");
});

test.each([
  ["-i", ["-i", 1]],
  ["--ping", ["--ping", "hi", "--ping-interval", 1]],
  ["a script", ["--script", "* timeout 1s\n< hello"]],
])("the clock of %s stands still while confab is not reading", async (_, flags) => {
  const made = await rig(flags[0] === "--script" ? [flags[0], script(flags[1])] : flags);
  const peer = await made.serve();
  made.context.backpressure.set(true);
  await tick(5000);
  expect([peer.result, peer.heard]).toEqual([undefined, ""]);
});

test("a mock does not answer by the protocol's rules", async () => {
  const made = await rig(["-l", "--protocol", "irc", "--mock", script("> PING :a", "< mine")], { stdin: "unused" });
  const peer = await made.serve();
  await peer.says("PING :a\r\n");
  expect(peer.heard).toBe("mine\r\n");
});

test("text behind the go-ahead fails the script, and starts no TLS", async () => {
  const made = await rig(["--check", script("< go", "* starttls")], { stdin: "unused" });
  const peer = await made.serve();
  await peer.says("go\ninjected\n");
  await tick(100);
  expect([peer.exitCode, made.shown.includes("* Initializing TLS ...")]).toEqual([3, false]);
});

test("a script that the user cuts short is no failure", async () => {
  const peer = await (await rig(["--script", script("< never")])).serve();
  peer.connection.leave();
  await tick(100);
  expect(peer.exitCode).toBe(0);
});

test("-S with no wait sends its lines without a timer", async () => {
  const made = await rig(["-S", tempFile("line\n".repeat(500)), "--startup-wait-ms", 0]);
  const peer = await made.serve();
  expect(peer.heard).toBe("line\n".repeat(500));
});

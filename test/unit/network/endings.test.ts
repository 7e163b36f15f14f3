import { expect, test } from "bun:test";
import { Clock } from "../../../src/network/events/clock.ts";
import { tempFile } from "../../support/basics.ts";
import { rig, tick } from "../../support/rig.ts";

async function piped(text, ...flags) {
  const made = await rig(flags);
  const peer = await made.serve();
  await made.pipe(text);
  await made.endPipe();
  return { made, peer };
}

test("the end of stdin is passed on with the last reply, and not before", async () => {
  const { peer } = await piped("A\nB\n", "--protocol", "redis");
  await peer.says("+OK\r\n");
  await tick(20_000);
  expect(peer.sawEnd).toBe(false);
  await peer.says("+OK\r\n");
  expect(peer.sawEnd).toBe(true);
});

test("after -w of silence the end is passed on, and after as long again the replies are missing", async () => {
  const { made, peer } = await piped("A\nB\nC\n", "--protocol", "redis", "-w", 1);
  await tick(900);
  await peer.says("+OK\r\n");
  await tick(900);
  expect(peer.sawEnd).toBe(false);
  await tick(200);
  expect([peer.sawEnd, peer.result]).toEqual([true, undefined]);
  await tick(1100);
  expect(await made.undelivered()).toBe("2 replies are missing: the server was silent for 1 s; -w waits longer");
});

test("a reply that comes only after our end is no failure", async () => {
  const { made, peer } = await piped("A\n", "--protocol", "redis", "-w", 1);
  await tick(1100);
  await peer.says("+OK\r\n");
  await tick(5000);
  await peer.ends();
  expect([peer.result, await made.undelivered()]).toEqual(["ok", undefined]);
});

test.each([
  [[], "1 reply is missing: the connection ended before the server had answered every request"],
  [["-q", 0], undefined],
])("a server that closes with a reply owed: %j", async (flags, verdict) => {
  const { made, peer } = await piped("QUIT\nNOOP\n", "--protocol", "smtp", ...flags);
  await peer.says("220 hi\r\n");
  await peer.says("221 bye\r\n");
  await peer.ends();
  expect(await made.undelivered()).toBe(verdict);
});

test("what can be counted is waited for first, and then silence decides", async () => {
  const { peer } = await piped("WAIT 1 0\nMONITOR\n", "--protocol", "redis");
  await tick(3000);
  await peer.says(":0\r\n");
  await tick(450);
  expect(peer.sawEnd).toBe(false);
  await tick(100);
  expect(peer.sawEnd).toBe(true);
});

test("-q gives up a peer that takes nothing for -w", async () => {
  const made = await rig(["-q", 0, "-w", 1]);
  const peer = await made.serve();
  peer.window = 1;
  await made.pipe("slow\n");
  await made.endPipe();
  await tick(900);
  peer.window = 2;
  await tick(900);
  expect(made.quit).toBe(false);
  await tick(400);
  expect(made.quit).toBe(true);
});

test("-w0 closes as soon as all is acknowledged", async () => {
  const { peer } = await piped("a\n", "-w", 0);
  await tick(50);
  expect([peer.heard, peer.result]).toEqual(["a\n", "ok"]);
});

test.each([
  ["spoke", "bye\n", "one\n"],
  ["has had a line", "", "one\n"],
])("-S writes nothing more once a server that %s has closed", async (_, said, heard) => {
  const peer = await (await rig(["-S", tempFile("one\ntwo\n")])).serve();
  await tick(600);
  if (said) await peer.says(said);
  await peer.ends();
  await tick(1000);
  expect([peer.heard, peer.exitCode]).toEqual([heard, 1]);
});

test.each([
  ["", undefined],
  ["some\n", "the peer went away before the end of stdin"],
])("a silent client that has gone, after %j of an idle pipe", async (text, verdict) => {
  const made = await rig(["-l"]);
  const peer = await made.serve();
  if (text) await made.pipe(text);
  await peer.ends();
  peer.alive = false;
  await tick(1100);
  expect(await made.undelivered()).toBe(verdict);
});

test("with -k, a line goes to the next client only if nobody acknowledged it", async () => {
  const made = await rig(["-lk"]);
  const [first, second] = [await made.serve(), await made.serve()];
  [first.window, second.window] = [0, 4];
  await made.pipe("one\ntwo\n");
  await first.resets();
  await second.resets();
  expect((await made.serve()).heard).toBe("two\n");
});

test("a clock stands still while it or its parent is stopped", async () => {
  await rig();
  const parent = new Clock();
  const clock = new Clock(parent);
  let fired = 0;
  clock.after(100, () => fired++);
  for (const each of [parent, clock]) {
    await tick(40);
    each.setStopped(true);
    await tick(500);
    each.setStopped(false);
  }
  expect(fired).toBe(0);
  await tick(120);
  expect(fired).toBe(1);
});

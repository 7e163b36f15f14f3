import { expect, test } from "bun:test";
import { rig, tick } from "../../support/rig.ts";

const remembered = ({ posted }) => posted.filter(({ type }) => type === "entered").map(({ masked }) => masked);

test("piped lines wait for a connection, and their end follows them", async () => {
  const made = await rig(["--crlf"]);
  await made.pipe("one\ntw");
  const peer = await made.serve();
  await made.pipe("o");
  expect([peer.heard, peer.sawEnd]).toEqual(["one\r\n", false]);
  await made.endPipe();
  expect([peer.heard, peer.sawEnd]).toEqual(["one\r\ntwo\r\n", true]);
  expect(made.posted.filter(({ type }) => type === "credit")).toHaveLength(2);
});

test("--delay spaces lines out", async () => {
  const made = await rig(["-d", 1]);
  const peer = await made.serve();
  await made.pipe("a\nb\nc\n");
  await tick(1500);
  expect(peer.heard).toBe("a\nb\n");
});

test("a line that arrived in part counts as not delivered", async () => {
  const made = await rig();
  const peer = await made.serve();
  peer.window = 6;
  await made.pipe("one\ntwo\nthree\n");
  await made.endPipe();
  await peer.resets();
  expect(await made.undelivered()).toBe("2 lines of stdin were not delivered; the peer acknowledged 1 of 3 lines");
});

test("blank lines that were not delivered are no failure", async () => {
  const made = await rig();
  const peer = await made.serve();
  peer.window = 4;
  await made.pipe("one\n\n \n");
  await made.endPipe();
  await peer.resets();
  expect(await made.undelivered()).toBeUndefined();
});

test("under --reconnect the next connection starts at the first line that did not arrive whole", async () => {
  const made = await rig(["--reconnect"]);
  const first = await made.serve();
  first.window = 6;
  await made.pipe("one\ntwo\nthree\n");
  await first.resets();
  expect((await made.serve()).heard).toBe("two\nthree\n");
});

test("under --reconnect the rest of a line of over 1 MiB is not sent as if it were a line", async () => {
  const made = await rig(["--reconnect"]);
  const first = await made.serve();
  await made.pipe("x".repeat(1 << 20));
  await first.ends();
  const second = await made.serve();
  await made.pipe("rest\nnext\n");
  await made.endPipe();
  expect([first.heard.length, second.heard]).toEqual([1 << 20, "next\n"]);
  expect(await made.undelivered()).toStartWith("1 line of stdin was not delivered");
});

test("after a goodbye a pipe is waited for until it has been idle for 500 ms", async () => {
  const made = await rig();
  const peer = await made.serve();
  await peer.says("bye\n");
  await peer.ends();
  await tick(400);
  expect(peer.result).toBeUndefined();
  await tick(200);
  expect(peer.result).toBe("ok");
});

test("the history gets a line as masked if only the server's challenge makes it secret", async () => {
  const made = await rig(["--protocol", "smtp"], { stdin: "prompt" });
  const peer = await made.serve();
  made.input.typed.line("AUTH LOGIN", false);
  await peer.says("334 VXNlcm5hbWU6\r\n");
  made.input.typed.line("not base64!", false);
  made.input.typed.line("asked for as a secret", true);
  expect(remembered(made)).toEqual(["AUTH LOGIN", "********"]);
});

test("a typed line is refused when there is no connection, and is masked for the history all the same", async () => {
  const made = await rig(["--protocol", "redis"], { stdin: "prompt" });
  made.input.typed.line("AUTH hunter2", false);
  const peer = await made.serve();
  expect([made.warnings(), remembered(made), peer.heard]).toEqual([
    ["not connected: the line was not sent"],
    ["AUTH ********"],
    "",
  ]);
});

test("a listener with -k sends each line to every client", async () => {
  const made = await rig(["-lk"]);
  const clients = [await made.serve(), await made.serve()];
  await made.pipe("to all\n");
  expect(clients.map(({ heard }) => heard)).toEqual(["to all\n", "to all\n"]);
});

test("a typed line is refused when the peer has stopped reading", async () => {
  const made = await rig([], { stdin: "prompt" });
  const peer = await made.serve();
  peer.stream.cork();
  peer.connection.send(Buffer.alloc(17 << 20));
  made.input.typed.line("more", false);
  expect(made.warnings()).toEqual(["the peer has stopped reading: the line was not sent"]);
});

test("under --reconnect a reset after acknowledged input is reported", async () => {
  const made = await rig(["--reconnect"]);
  const peer = await made.serve();
  await made.pipe("acknowledged, but perhaps not read\n");
  await peer.resets();
  expect(await made.undelivered()).toContain("the peer reset 1 connection");
});

/** The first connection acknowledges `window` bytes of the writes, and is then reset. A second one answers all it gets. */
async function acrossReset(writes, window, inFlight) {
  const made = await rig(["--reconnect", "--protocol", "redis"]);
  const first = Object.assign(await made.serve(), { window, inFlight });
  for (const text of writes) await made.pipe(text);
  await first.resets();
  if (first.failure.permanent) return { endsRun: true };
  const second = await made.serve();
  await made.endPipe();
  await second.says("+OK\r\n".repeat(second.heard.match(/PING|INCR/g)?.length ?? 0));
  await second.ends();
  return { resent: second.heard, missing: /(\d+) repl/.exec(await made.undelivered())?.[1] };
}

test.each([
  ["a request that never left is sent again", ["*1\n$4\nPING\n"], 0, 0, { resent: "*1\r\n$4\r\nPING\r\n" }],
  ["one that left, and was not acknowledged, is not", ["INCR a\n"], 0, 8, { resent: "", missing: "1" }],
  ["nor is one that was acknowledged in part", ["*1\n$4\nPING\n"], 5, 0, { resent: "", missing: "1" }],
  ["nor is the second write of a request", ["*1\n", "$4\nPING\n"], 4, 0, { resent: "", missing: "1" }],
  ["the next whole request is", ["INCR a\n", "INCR b\n"], 8, 0, { resent: "INCR b\r\n", missing: "1" }],
  ["the rest of a request is never sent", ["*1\n"], 4, 0, { endsRun: true }],
  ["nor is the rest of a transaction", ["MULTI\n", "INCR a\n"], 7, 0, { endsRun: true }],
])("under --reconnect and a protocol, %s", async (_, writes, window, inFlight, expected) => {
  expect(await acrossReset(writes, window, inFlight)).toEqual(expected);
});

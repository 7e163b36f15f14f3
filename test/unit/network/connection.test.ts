import { expect, test } from "bun:test";
import fc from "fast-check";
import { Failure } from "../../../src/base/failure.ts";
import { UTF8 } from "../../../src/text/encoding.ts";
import { Framer } from "../../../src/wire/framer.ts";
import { eachLine } from "../../../src/wire/incoming.ts";
import { bytesOf, chunkings, cuts } from "../../support/chunking.ts";
import { MemoryPeer, rig, tick } from "../../support/rig.ts";

/** A consumer that notes all that it is given. */
function recorder(rest) {
  const got = [];
  const received = (incoming) => {
    if (incoming.kind === "lines") eachLine(incoming, undefined, (text) => got.push(`line ${text}`));
    else if (incoming.kind === "waiting") got.push(`waiting ${incoming.text(100)}`);
    else got.push(`bytes ${incoming}`);
  };
  return { takes: "lines", got, received, ended: () => got.push("ended"), hasMoreToSend: true, ...rest };
}

async function handed(flags, consumer = recorder(), traits = {}) {
  const made = await rig(flags);
  const peer = made.connect(traits);
  peer.connection.handTo(consumer);
  return { made, peer, connection: peer.connection, got: consumer.got };
}

test("nothing is read until there is a consumer, and each byte goes to one consumer", async () => {
  const made = await rig();
  const [peer, first, second] = [made.connect(), recorder(), recorder()];
  await peer.says("one\n");
  expect(made.shown).toEqual([]);
  peer.connection.handTo(first);
  await tick();
  peer.connection.handTo(second);
  await peer.says("two\nlogin: ");
  expect([first.got, second.got]).toEqual([["line one"], ["line two", "waiting login: "]]);
});

test("a new consumer is told of an end that came before it", async () => {
  const { peer, connection, got } = await handed();
  await peer.says("last");
  await peer.ends();
  const late = recorder();
  connection.handTo(late);
  expect([got, late.got]).toEqual([["waiting last", "line last", "ended"], ["ended"]]);
});

test("a consumer of bytes gets them as they came, while the screen gets lines", async () => {
  const { made, peer, got } = await handed([], recorder({ takes: "bytes", keepsBytes: true }));
  await peer.says("a\r\nb");
  expect([got, made.shown]).toEqual([["bytes a\r\nb"], ["< a"]]);
});

test("an answer is logged after all of the read that it answers", async () => {
  const consumer = recorder({ received: () => connection.send("answer") });
  const { made, peer, connection } = await handed([], consumer);
  await peer.says("one\ntwo\n");
  expect([made.shown, peer.heard]).toEqual([["< one", "< two", "> answer"], "answer\n"]);
});

test("a full consumer pauses reading, and a handover lifts that", async () => {
  const { peer, connection, got } = await handed();
  connection.pauseReading(true);
  await peer.says("waits\n");
  const next = recorder();
  connection.handTo(next);
  await tick();
  expect([got, next.got]).toEqual([[], ["line waits"]]);
});

test("what came before a reset is delivered, though reading was paused", async () => {
  const { made, peer, connection } = await handed();
  connection.pauseReading(true);
  await peer.says("last words\n");
  connection.fail(new Failure("given up"));
  await tick();
  expect([made.shown, peer.result]).toEqual([["< last words"], "given up"]);
});

test("waiting text is shown after 200 ms, until it becomes a line", async () => {
  const { made, peer } = await handed();
  await peer.says("login: ");
  await tick(199);
  expect(made.waiting).toBeUndefined();
  await tick(1);
  expect(made.waiting).toBe("login: ");
  await peer.says("\n");
  expect([made.waiting, made.shown]).toEqual(["", ["< login: "]]);
});

test.each([
  ["unread", (connection) => connection.handTo(undefined), "injected\n"],
  ["without a line ending", () => {}, "injected"],
])("an upgrade is refused if text follows the go-ahead, %s", async (_, prepare, text) => {
  const { peer, connection } = await handed();
  await peer.says("220 go ahead\n");
  prepare(connection);
  await peer.says(text);
  expect(await connection.upgrade(async (link) => link).catch(({ message }) => message)).toContain("injecting");
});

test("bytes that come before a first handshake are that handshake's, and the new link is read after it", async () => {
  const made = await rig();
  const [peer, inner, consumer] = [made.connect(), new MemoryPeer(), recorder()];
  await peer.says("hello");
  await peer.connection.upgrade(async ({ stream }) => `${stream.read()}` === "hello" && inner.link);
  peer.connection.handTo(consumer);
  await inner.says("inside\n");
  expect([consumer.got, made.shown]).toEqual([["line inside"], ["< inside"]]);
});

test("close waits for the acknowledgement however long it takes, and then 2 s for the peer", async () => {
  const { peer, connection } = await handed();
  peer.window = 2;
  connection.send("slow");
  connection.close();
  await tick(10_000);
  expect([peer.sawEnd, peer.result]).toEqual([true, undefined]);
  peer.window = Infinity;
  await tick(1900);
  expect(peer.result).toBeUndefined();
  await tick(200);
  expect(peer.result).toBe("ok");
});

test("leave gives unacknowledged bytes a second, and then tells their writer", async () => {
  const { peer, connection } = await handed();
  const lost = [];
  peer.window = 6;
  for (const line of ["one", "two", "three"]) connection.send(line, { lost: (tail) => lost.push([line, tail]) });
  connection.leave();
  await tick(975);
  expect(lost).toEqual([]);
  await tick(50);
  expect(lost.join(" ")).toBe("two,2 three,6");
});

test.each([
  ["said nothing", "", {}, undefined],
  ["spoke", "bye\n", {}, "ok"],
  ["cannot half-close", "", { websocket: {} }, "ok"],
])("a peer that %s and then ends is waited for only as a receiver", async (_, text, traits, result) => {
  const { peer } = await handed([], recorder({ hasMoreToSend: false }), traits);
  if (text) await peer.says(text);
  await peer.ends();
  await tick(3000);
  expect(peer.result).toBe(result);
});

test("a reset is a failure only before the peer's end", async () => {
  const made = await rig();
  const [early, late] = [made.connect(), made.connect()];
  for (const { connection } of [early, late]) connection.handTo(recorder());
  await late.ends();
  await Promise.all([early.resets(), late.resets()]);
  expect([early.result, late.result]).toEqual(["connection lost: connection reset by peer", "ok"]);
});

test("-i counts from the last traffic, and spares a peer that is still taking bytes", async () => {
  const { peer, connection } = await handed(["-i", 1]);
  await tick(900);
  await peer.says("a\n");
  await tick(900);
  peer.window = 1;
  connection.send("slowly");
  await tick(1900);
  expect(peer.result).toBeUndefined();
  await tick(200);
  expect(peer.result).toBe("idle timeout expired (1 s)");
});

test("the rest of a secret line that is written in two pieces is masked too", async () => {
  const { made, connection } = await handed(["--protocol", "redis"]);
  // A line is logged in pieces of 4 MiB.
  connection.send(Buffer.from(`AUTH ${"x".repeat(4 << 20)}`));
  connection.send("hunter2");
  connection.send("PING");
  await tick();
  expect(made.shown).toEqual(["> AUTH ********", "> ********", "> PING"]);
});

test("the framer gives the same lines however the bytes are split, and never a cut line's rest", () => {
  fc.assert(
    fc.property(bytesOf("a", "bc", "\n", "\r\n"), cuts, (data, lengths) => {
      const [whole, ...others] = chunkings(data, lengths).map((chunks) => {
        const [framer, lines] = [new Framer({ eol: "lf", limit: 6, codec: UTF8 }), []];
        const take = ([first]) => first?.kind === "lines" && eachLine(first, undefined, (text) => lines.push(text));
        for (const chunk of chunks) take(framer.push(chunk, false));
        take(framer.flush());
        return lines;
      });
      expect(others).toEqual([whole, whole]);
      expect(whole).toHaveLength(data.toString("latin1").match(/[^\n]*\n|[^\n]+/g)?.length ?? 0);
    }),
  );
});

test("a peer that has stopped reading gets no more Telnet answers", async () => {
  const { peer, connection } = await handed(["--telnet"]);
  peer.stream.cork();
  connection.send(Buffer.alloc(17 << 20));
  await peer.says([255, 253, 1]);
  expect(connection.status.bytes.sent).toBe(17 << 20);
});

test.each([
  ["--send-only", [["> out"], "out\n"]],
  ["--recv-only", [["< in"], ""]],
])("%s drops the other direction", async (flag, expected) => {
  const { made, peer, connection } = await handed([flag]);
  connection.send("out");
  await peer.says("in\n");
  expect([made.shown, peer.heard]).toEqual(expected);
});

test("the user can leave at once during a handshake", async () => {
  const { peer, connection } = await handed();
  void connection.upgrade(() => new Promise(() => {}));
  connection.leave();
  await tick();
  expect(peer.result).toBe("ok");
});

test("a peer that answers a handshake has all that went before it", async () => {
  const { peer, connection } = await handed();
  const lost = [];
  peer.window = 0;
  connection.send("STARTTLS", { lost: (tail) => lost.push(tail) });
  await connection.upgrade(async () => new MemoryPeer().link);
  expect(lost).toEqual([]);
});

test("a peer that is still taking our bytes has not gone quiet", async () => {
  const { peer, connection } = await handed([], recorder(), { tls: {} });
  peer.window = 0;
  connection.send("slow");
  connection.endInput();
  await tick(2000);
  expect(peer.sawEnd).toBe(false);
  peer.window = Infinity;
  await tick(600);
  expect(peer.sawEnd).toBe(true);
});

test("a receiver that has gone is found by asking the kernel", async () => {
  const { peer, connection } = await handed();
  await peer.ends();
  peer.alive = false;
  await tick(1100);
  expect([peer.result, connection.status.error.message]).toEqual(["ok", "connection lost: the peer has gone"]);
});

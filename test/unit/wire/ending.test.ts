import { expect, test } from "bun:test";
import fc from "fast-check";
import { TlsRecordTracker } from "../../../src/network/links/tls/records.ts";
import { isOver, next, rowOf, TABLE } from "../../../src/wire/ending.ts";
import { Ledger } from "../../../src/wire/ledger.ts";
import { chunkings, cuts } from "../../support/chunking.ts";

/** A connection with a source, a peer and a user, each of which acts only when it really could. */
class World {
  state = "open";
  ledger = new Ledger({}, () => this.acknowledged);
  acknowledged = 0;
  reportedLost = 0;
  inputEnded = false;
  finished = false;
  endSent = false;
  unread = 0;
  peerClosed = false;
  peerEndSeen = false;
  cut = false;
  reset = false;

  feed(event) {
    this.state = next(this.state, event);
    this.endSent ||= Boolean(rowOf(this.state).sendsEnd);
  }

  get outstanding() {
    return this.acknowledged < this.ledger.written;
  }

  moves = {
    write: () =>
      this.inputEnded ||
      this.endSent ||
      this.ledger.wrote(Buffer.from("abc"), 3, "stdin", (tail) => (this.reportedLost += tail)),
    acknowledge: () => {
      if (!this.outstanding) return;
      this.acknowledged = Math.min(this.acknowledged + 2, this.ledger.written);
      if (this.peerEndSeen) this.feed("taken");
    },
    endInput: () => Object.assign(this, { inputEnded: true }).feed("input-ended"),
    finish: () => Object.assign(this, { inputEnded: true, finished: true }).feed("finished"),
    endInputEarly: () => Object.assign(this, { inputEnded: true }).feed("replies-owed"),
    answer: () => this.feed("answered"),
    finishUnanswered: () => Object.assign(this, { inputEnded: true, finished: true }).feed("finished-unanswered"),
    giveUp: () => this.feed("gave-up"),
    peerSends: () => this.peerClosed || this.unread++,
    read: () => Object.assign(this, { unread: 0 }),
    peerCloses: () => Object.assign(this, { peerClosed: true }),
    seeGoodbye: () => this.seeEnd("peer-said-goodbye"),
    seeReceiver: () => this.seeEnd("peer-receives"),
    poll: () => this.outstanding || this.feed(this.endSent ? "acknowledged" : "idle"),
    timeout: () => {
      // Replies that never come fail the run, as bytes that are lost do.
      this.cut ||= this.state === "overdue";
      if (rowOf(this.state).timer) this.feed("timeout");
    },
    cut: () => Object.assign(this, { cut: true }).feed("cut"),
    reset: () => Object.assign(this, { reset: true }).feed("broke"),
    fail: () => this.feed("failed"),
  };

  seeEnd(event) {
    if (!this.peerClosed || this.unread > 0 || this.peerEndSeen) return;
    this.peerEndSeen = true;
    this.feed(event);
  }

  play(names) {
    for (const name of names) if (!isOver(this.state)) this.moves[name]();
    return this;
  }
}

const RARE = ["cut", "reset", "fail", "giveUp"];
const move = fc.oneof(
  ...Object.keys(new World().moves).map((name) => ({
    arbitrary: fc.constant(name),
    weight: RARE.includes(name) ? 1 : 6,
  })),
);
const games = fc.array(move, { maxLength: 60, size: "max" });

test("exit 0 only if every byte was acknowledged and every received byte was handed on", () => {
  const seen = new Set();
  fc.assert(
    fc.property(games, (names) => {
      const world = new World();
      for (const name of names) seen.add(world.play([name]).state);
      if (!isOver(world.state)) return;
      world.ledger.close({ inFlight: 0 });
      expect(world.reportedLost).toBe(world.ledger.written - world.acknowledged);
      if (world.state === "broken") return;
      // No timer gives up on bytes: only the user or a reset can leave some unacknowledged.
      if (!world.cut && !world.reset) expect(world.reportedLost).toBe(0);
      // What the peer sent is read to its end, unless the user or the service wants no more of it.
      if (!world.cut && !world.finished) expect([world.peerEndSeen, world.unread]).toEqual([true, 0]);
    }),
    { numRuns: 5000 },
  );
  expect([...seen].sort()).toEqual([...Object.keys(TABLE), "done", "broken"].sort());
});

test("from any point, a connection ends once both sides have, and whenever the user leaves", () => {
  fc.assert(
    fc.property(games, (names) => {
      const bothEnd = ["endInput", "peerCloses", "read", "seeGoodbye", ...Array(100).fill("acknowledge"), "poll"];
      expect(isOver(new World().play([...names, ...bothEnd]).state)).toBe(true);
      expect(isOver(new World().play([...names, "cut", "timeout"]).state)).toBe(true);
    }),
  );
});

test("a receiver is never left while the input lasts", () => {
  const quiet = games.map((names) =>
    names.filter((name) => ![...RARE, "endInput", "endInputEarly", "finish", "finishUnanswered"].includes(name)),
  );
  fc.assert(
    fc.property(quiet, (names) => {
      expect(new World().play(["peerCloses", "seeReceiver", ...names]).state).toBe("receiver");
    }),
  );
});

test("a TLS stream is whole only between two records, however it is chunked", () => {
  fc.assert(
    fc.property(fc.array(fc.nat(40), { minLength: 1 }), fc.nat(), cuts, (sizes, seed, lengths) => {
      const records = sizes.map((size) => Buffer.concat([Buffer.of(23, 3, 3, 0, size), Buffer.alloc(size, 23)]));
      const boundaries = records.map((_, index) => Buffer.concat(records.slice(0, index + 1)).length);
      const end = 1 + (seed % boundaries.at(-1));
      for (const chunks of chunkings(Buffer.concat(records).subarray(0, end), lengths)) {
        const counter = new TlsRecordTracker();
        for (const chunk of chunks) counter.push(chunk);
        expect(counter.midRecord).toBe(!boundaries.includes(end));
      }
    }),
  );
});

// The ledger against a model of one connection, in which writes, acknowledgements and replies come in any order.
import { expect, test } from "bun:test";
import fc from "fast-check";
import { Ledger } from "../../../src/wire/ledger.ts";
import { PROTOCOLS } from "../../../src/wire/protocols/index.ts";

const REQUEST = "INCR counter\r\n";
const HEARTBEAT = "PING\r\n";

const step = fc.oneof(
  fc.record({ kind: fc.constant("pipe"), amount: fc.integer({ min: 1, max: 4 }) }),
  fc.record({ kind: fc.constantFrom("arrive", "acknowledge"), amount: fc.integer({ min: 1, max: 60 }) }),
  fc.record({ kind: fc.constantFrom("heartbeat", "answer", "refuse") }),
);
const steps = fc.array(step, { maxLength: 40, size: "max" });

/** A connection to Redis, or to a peer with no protocol, that knows what really became of each request. */
class Model {
  readonly ledger: Ledger;
  /** `end` counts the bytes on the connection. `reportedLost` is set if the ledger says so of any of its bytes. */
  readonly requests: { owner: string; end: number; reply?: string; reportedLost?: true }[] = [];
  written = 0;
  arrived = 0;
  acknowledged = 0;

  constructor(counting, resends: boolean, history) {
    const options = { counting, takesTurns: true, wantsRefusals: true, resends, lineEnd: 0x0a };
    this.ledger = new Ledger(options, () => this.acknowledged);
    for (const each of history) this.take(each);
  }

  get piped() {
    return this.requests.filter(({ owner }) => owner === "stdin");
  }

  take({ kind, amount }): void {
    if (kind === "pipe") this.pipe(amount);
    else if (kind === "heartbeat") this.beat();
    else if (kind === "arrive") this.arrived = Math.min(this.arrived + amount, this.written);
    else if (kind === "acknowledge") this.acknowledged = Math.min(this.acknowledged + amount, this.arrived);
    else this.reply(kind === "answer" ? ":1" : `-ERR at ${this.written}`);
  }

  close() {
    return this.ledger.close({ peerEndedFirst: true, inFlight: this.arrived - this.acknowledged });
  }

  private pipe(count: number): void {
    const bytes = Buffer.from(REQUEST.repeat(count));
    const requests = Array.from({ length: count }, () => this.add("stdin", REQUEST));
    const end = this.written;
    expect(this.ledger.next(bytes)).toEqual({ kind: "send", length: bytes.length });
    this.ledger.wrote(bytes, bytes.length, "stdin", (tail) => {
      for (const request of requests) if (request.end > end - tail) request.reportedLost = true;
    });
  }

  private beat(): void {
    this.add("confab", HEARTBEAT);
    this.ledger.wrote(Buffer.from(HEARTBEAT), HEARTBEAT.length, "confab");
  }

  private add(owner: string, text: string) {
    this.written += text.length;
    this.requests.push({ owner, end: this.written });
    return this.requests.at(-1);
  }

  private reply(line: string): void {
    const request = this.requests.find(({ reply }) => !reply);
    if (!request || request.end > this.arrived) return;
    request.reply = line;
    this.ledger.heard(Buffer.from(`${line}\r\n`));
  }
}

const { counting } = PROTOCOLS.redis;

test("with no protocol, exactly the lines that were not acknowledged are reported as lost", () => {
  fc.assert(
    fc.property(steps, fc.boolean(), (history, resends) => {
      const model = new Model(undefined, resends, history);
      const unacknowledged = model.piped.filter(({ end }) => end > model.acknowledged);
      expect(model.ledger.stdinOutstanding).toBe(unacknowledged.length > 0);
      model.close();
      expect(model.piped.filter(({ reportedLost }) => reportedLost)).toEqual(unacknowledged);
    }),
  );
});

test("the replies that are owed, missing and refused are counted, and a heartbeat's are not stdin's", () => {
  fc.assert(
    fc.property(steps, (history) => {
      const model = new Model(counting, false, history);
      const refused = model.piped.filter(({ reply }) => reply?.startsWith("-"));
      expect(model.ledger.owed).toEqual({ count: model.requests.filter(({ reply }) => !reply).length, exact: true });
      expect(model.close()).toMatchObject({
        unanswered: model.piped.filter(({ reply }) => !reply).length,
        unansweredOfScripts: 0,
        refusals: { count: refused.length, first: refused[0]?.reply },
      });
    }),
  );
});

test("under --reconnect, each request is answered, counted as missing or sent again, and none can run twice", () => {
  fc.assert(
    fc.property(steps, (history) => {
      const model = new Model(counting, true, history);
      const { unanswered } = model.close();
      const resent = model.piped.filter(({ reportedLost }) => reportedLost);
      const answered = model.piped.filter(({ reply }) => reply);

      expect(answered.length + unanswered + resent.length).toBe(model.piped.length);
      expect(resent.filter(({ end }) => end - REQUEST.length < model.arrived)).toEqual([]);
      // The order is kept, so what is sent again is the end of the input. If nothing arrived, that is all of it.
      expect(resent).toEqual(model.piped.slice(model.piped.length - resent.length));
      if (model.arrived === 0) expect(unanswered).toBe(0);
    }),
  );
});

test("a peer that neither acknowledges nor answers makes no progress, whatever is written to it", () => {
  fc.assert(
    fc.property(steps, steps, (before, after) => {
      const model = new Model(counting, false, before);
      const mark = model.ledger.mark();
      for (const each of after) if (each.kind === "pipe" || each.kind === "heartbeat") model.take(each);
      expect(model.ledger.hasProgressed(mark)).toBe(false);
    }),
  );
});

test("a request that was sent behind an unanswered heartbeat is missing", () => {
  const { ledger } = new Model(PROTOCOLS.pop3.counting, false, []);
  const request = Buffer.from("DELE 1\r\n");
  ledger.heard(Buffer.from("+OK ready\r\n"));
  ledger.wrote(Buffer.from("NOOP\r\n"), 6, "confab");
  ledger.peerEnded();
  ledger.next(request);
  ledger.wrote(request, request.length, "stdin");
  expect(ledger.close({ peerEndedFirst: true, inFlight: 0 })).toMatchObject({ unanswered: 1, exact: false });
});

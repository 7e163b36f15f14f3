// Decides which of the numbered messages the logger's transcript must have.
//
// A witness sits in every channel. The server shows it the messages and the logger's JOINs, KICKs and QUITs in the order in
// which they happened. A message is owed if the logger was in its channel at that point, and barred if it was not.
//
// A server writes to its clients one by one, so the witness may have a message that the logger has yet to be sent. The
// witness therefore pings all the time. A PONG settles the messages that it had seen before the PING, as the server has been
// round its loop since then. In two cases a message is unknowable, and may be in the transcript once or not at all:
//
// - The server was killed before the message was settled.
// - The logger gave up a frozen server, and the message was not settled before the freeze, and came before the logger's QUIT.
//   On waking, the server passes on what has piled up before it notices that the logger has gone.

/** The other clients in the channels. Any other nick is the logger's. */
const CAST = ["witness", "talker"];
export const isLogger = (nick) => !CAST.includes(nick);

export class Oracle {
  /** For each message that has been sent, by its number: "owed", "barred" or "unknowable". */
  verdicts = [];
  /** The channels that the logger is in, and its nick there. */
  channels = new Set();
  nick = undefined;
  /** The nick of a ghost while that shares a channel with the logger. */
  ghost = undefined;
  /** How often the logger has been seen to quit, to be kicked and to change its nick. */
  seen = { QUIT: 0, KICK: 0, NICK: 0 };
  /** The number of the latest message that is owed, for each channel. */
  latestOwed = new Map();
  /** The messages that the witness has seen and that are not settled, oldest first, as `{ number, verdict }`. */
  unsettled = [];
  /** How many of those the PING that is under way will settle. Undefined if there is none. */
  settling = undefined;
  /** Set from when the logger gives up a frozen server until its QUIT is seen. */
  isAbandoned = false;

  /** The number for a new message. */
  nextNumber() {
    return this.verdicts.push("unknowable") - 1;
  }

  /** Follows a new witness, which has yet to join. What an earlier one left unsettled stays unknowable. */
  follow(witness) {
    this.channels.clear();
    this.unsettled = [];
    this.settling = undefined;
    witness.listeners.add((message) => {
      this.received(message);
      if (this.settling !== undefined || this.unsettled.length === 0) return;
      this.settling = this.unsettled.length;
      witness.send("PING :settle");
    });
  }

  /** The logger has given up the frozen server. */
  abandoned() {
    this.isAbandoned = true;
    for (const message of this.unsettled) message.verdict = "unknowable";
  }

  received({ nick, command, params }) {
    if (command === "PRIVMSG" && nick === "talker") {
      this.heard(params[0], Number(params[1].split(" ")[1]));
    } else if (command === "PONG" && params.includes("settle")) {
      for (const { number, verdict } of this.unsettled.splice(0, this.settling)) this.verdicts[number] = verdict;
      this.settling = undefined;
    } else if (command === "353") {
      // After a restart, the logger may be in a channel before the witness is.
      const members = params[3].trim().split(" ");
      const found = members.map((member) => member.replace(/^[@+]/, "")).find(isLogger);
      if (found) this.joined(found, params[2]);
    } else if (command === "KICK" && isLogger(params[1])) {
      this.channels.delete(params[0]);
      this.seen.KICK++;
    } else if (nick === this.ghost) {
      if (command === "NICK") this.ghost = params[0];
      if (command === "QUIT") this.ghost = undefined;
    } else if (command === "JOIN" && isLogger(nick)) {
      this.joined(nick, params[0]);
    } else if (command === "NICK" && nick === this.nick) {
      this.nick = params[0];
      this.seen.NICK++;
    } else if (command === "QUIT" && nick === this.nick) {
      this.channels.clear();
      this.isAbandoned = false;
      this.seen.QUIT++;
    }
  }

  joined(nick, channel) {
    this.nick = nick;
    this.channels.add(channel);
  }

  heard(channel, number) {
    let verdict = this.channels.has(channel) ? "owed" : "barred";
    if (this.isAbandoned) verdict = "unknowable";
    if (verdict === "owed") this.latestOwed.set(channel, number);
    this.unsettled.push({ number, verdict });
  }

  describe() {
    const latest = Math.max(...this.latestOwed.values());
    return `${this.nick} is in [${[...this.channels]}], and is owed messages up to ${latest} of ${this.verdicts.length}`;
  }

  /** Compares the verdicts with `copies`, which says how often the transcript has each number. */
  judge(copies) {
    const numbers = (holds) => [...this.verdicts.keys()].filter((n) => holds(this.verdicts[n], copies.get(n) ?? 0));
    return {
      sent: this.verdicts.length,
      owed: numbers((verdict) => verdict === "owed").length,
      barred: numbers((verdict) => verdict === "barred").length,
      unknowable: numbers((verdict) => verdict === "unknowable").length,
      missing: numbers((verdict, count) => verdict === "owed" && count === 0),
      repeated: numbers((_, count) => count > 1),
      // The logger cannot have these, so one would show that the oracle is wrong.
      impossible: numbers((verdict, count) => verdict === "barred" && count > 0),
    };
  }
}

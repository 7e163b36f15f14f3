// Follows our own nick on one connection, and takes back the one that we want.
//
// After a lost connection, the server often still holds our nick for the old one, which is called a ghost. The login then
// takes another. A server or its services can also change our nick without being asked.

import { Backoff } from "../../base/backoff.ts";
import type { SessionAction, SessionOptions } from "../protocols/session.ts";
import { type IrcMessage, nickOf } from "./message.ts";
import type { ServerFeatures } from "./names.ts";

/**
 * We see the holder leave only if we share a channel, so the nick is also asked for now and then: first after this many
 * times --reconnect-delay, and in the end at 20 times that. By default those are half a minute and 10 minutes.
 */
const FIRST_TRY_WAITS = 30;
/** On one connection, those waits never start over. */
const PATIENCE = { ceiling: 20, stableWaits: Infinity };
/** Refused requests are never taken off the list, so it needs a bound. No one pastes more changes of nick than this. */
const MAX_ASKED = 10;

/** Says when the nick is lost, and when it is back. It outlives each connection, as a loss can too. */
export class NickJournal {
  /** The nick whose loss has been told. */
  private lost: string | undefined;

  constructor(private readonly act: (action: SessionAction) => void) {}

  /** To be called whenever the server has given us a nick. `previous` is undefined if it did so in its welcome. */
  changed(nick: NickKeeper, previous: string | undefined): void {
    const { current, missing } = nick;
    if (missing && !this.lost) {
      const text = previous
        ? `the server changed the nick ${previous} to ${current}`
        : `the nick ${missing} is taken, so confab goes by ${current}`;
      this.act({ kind: "warn", text });
    }
    // The user may have chosen a third nick instead, which ends the loss too.
    if (this.lost && nick.isMe(this.lost)) this.act({ kind: "report", text: `got the nick ${current} back` });
    this.lost = missing;
  }
}

export class NickKeeper {
  /** Undefined until the server has welcomed us. */
  current: string | undefined;
  /** When `wake` should next be called. */
  wakeAt = Infinity;
  private wanted: string | undefined;
  /** The latest nicks that have been asked for and not yet given, oldest first. */
  private askedFor: string[] = [];
  private readonly backoff: Backoff;

  constructor(
    options: Pick<SessionOptions, "firstWaitMs" | "random">,
    private readonly server: ServerFeatures,
    private readonly act: (action: SessionAction) => void,
  ) {
    this.backoff = new Backoff(FIRST_TRY_WAITS * options.firstWaitMs, options.random, PATIENCE);
  }

  /** The nick that we want, while we have another. */
  get missing(): string | undefined {
    const { wanted } = this;
    return this.current === undefined || wanted === undefined || this.isMe(wanted) ? undefined : wanted;
  }

  isMe(nick: string): boolean {
    return this.current !== undefined && this.server.sameName(nick, this.current);
  }

  /** Takes the nick of each NICK that is sent. We want the first, until the server grants a later one. */
  asked(nick: string): void {
    this.wanted ??= nick;
    this.askedFor = [...this.askedFor, nick].slice(-MAX_ASKED);
  }

  received({ command, params, source }: IrcMessage, now: number): void {
    const actor = nickOf(source);
    const [nick = ""] = params;
    const { missing } = this;

    if (command === "001") {
      // The server took the first nick that we gave. It may have shortened that, and a bouncer has a nick of its own.
      if (this.askedFor.length === 1) this.wanted = nick;
      this.askedFor = [];
      this.become(nick, now);
    } else if (command === "NICK" && this.isMe(actor)) {
      // A server may shorten the nick that it is asked for. Any request before the one that it grants was refused.
      const granted = this.askedFor.findIndex((asked) => this.server.sameName(nick, asked.slice(0, nick.length)));
      if (granted >= 0) this.wanted = nick;
      this.askedFor = this.askedFor.slice(granted + 1);
      this.become(nick, now);
    } else if ((command === "NICK" || command === "QUIT") && missing && this.server.sameName(actor, missing)) {
      this.act({ kind: "send", line: `NICK ${missing}` });
    }
  }

  wake(now: number): void {
    if (now < this.wakeAt) return;
    this.act({ kind: "send", line: `NICK ${this.missing}` });
    this.wakeAt = now + this.backoff.next(0);
  }

  private become(nick: string, now: number): void {
    this.current = nick;
    this.act({ kind: "named", name: nick });
    this.wakeAt = this.missing ? now + this.backoff.next(0) : Infinity;
  }
}

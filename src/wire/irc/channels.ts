// Keeps a client in its channels.
//
// It knows which channels we are meant to be in, and whether we are. When we are put out of one, or a JOIN is refused, it
// says so and asks again later. The waits grow long, so that it never fights a channel's operator.

import { Backoff } from "../../base/backoff.ts";
import { formatDuration } from "../../base/units.ts";
import type { SessionAction, SessionOptions } from "../protocols/session.ts";
import { type IrcMessage, mayBeError, nickOf } from "./message.ts";
import { isChannel, type ServerFeatures } from "./names.ts";

/**
 * The waits grow to 600 times the first: from a second to 10 minutes, by default. They start over only after a stay of that
 * length, so that a second kick soon after the first is answered more slowly.
 */
const PATIENCE = { ceiling: 600, stableWaits: 600 };
/** A server answers each JOIN, but it slows down a client that sends many. After this long, one is taken for lost. */
const JOIN_TIMEOUT_MS = 120_000;
/** A server cuts a line at 512 bytes, or hangs up. */
const MAX_JOIN_BYTES = 500;
/** No server lets a client into this many channels. Those that come after are sent their JOIN, but are not kept. */
const MAX_CHANNELS = 1000;
/** A message quotes no more than this of the server's reason. */
const MAX_REASON_LENGTH = 300;
/** These say that there can be no channel of that name: no such channel, a bad mask, and an illegal name. */
const BAD_NAME_NUMERICS = ["403", "476", "479"];
/** This says that the channel has another key (RFC 2812, ERR_BADCHANNELKEY). */
const WRONG_KEY_NUMERIC = "475";
/** This lists a channel's modes, in answer to a MODE with no changes (RFC 2812, RPL_CHANNELMODEIS). */
const MODES_NUMERIC = "324";

type ChannelState =
  /** There is no connection, or this one has yet to be asked. */
  | { kind: "unasked" }
  | { kind: "asked"; at: number }
  | { kind: "joined"; at: number }
  | { kind: "waiting"; retryAt: number };

interface Channel {
  name: string;
  /** The key for the next JOIN. */
  key: string | undefined;
  /**
   * The different key that we had before that, which is tried if `key` is refused. The newer is not always the right one: a
   * --script gives its old key again after each reconnect, and a server that restarts may forget a change of key.
   */
  spareKey: string | undefined;
  /** The latest key that the server has told us. It is kept apart, so that no number of wrong keys can push it out. */
  toldKey: string | undefined;
  /** The URL's channels are joined by the login. The others wait for the end of a --script, which may join them itself. */
  inUrl: boolean;
  state: ChannelState;
  backoff: Backoff;
  wasEverJoined: boolean;
  /** How long the last stay lasted. It counts towards one wait, and is then 0 again. */
  stayedMs: number;
  /** Why and since when we have been kept out, from the first refusal or kick until we are back. */
  absence: { reason: string; since: number } | undefined;
}

export class ChannelKeeper {
  private channels: Channel[];

  constructor(
    urlChannels: string[],
    private readonly options: Pick<SessionOptions, "firstWaitMs" | "random">,
    private readonly server: ServerFeatures,
    private readonly act: (action: SessionAction) => void,
  ) {
    this.channels = urlChannels.map((name) => this.newChannel(name, true));
  }

  /** When `wake` should next be called. */
  get wakeAt(): number {
    return Math.min(...this.channels.map(({ state }) => dueTimeOf(state)));
  }

  /** The JOINs with which the login ends. */
  loginJoins(): string[] {
    return joinLines(this.channels.filter(({ inUrl }) => inUrl));
  }

  /** The login and any script are over, so the remaining channels of an earlier connection are joined. */
  joinRest(now: number): void {
    const unasked = this.channels.filter(({ state }) => state.kind === "unasked");
    this.join(unasked, now);
  }

  /** Something has changed that may let us in, such as a login to an account. So no channel waits any longer. */
  retryNow(now: number, name?: string): void {
    const candidates = name === undefined ? this.channels : this.named(name);
    const waiting = candidates.filter(({ state }) => state.kind === "waiting");
    this.join(waiting, now);
  }

  wake(now: number): void {
    const due = this.channels.filter(({ state }) => dueTimeOf(state) <= now);
    const unanswered = due.filter(({ state }) => state.kind === "asked");
    const waiting = due.filter(({ state }) => state.kind === "waiting");
    for (const channel of unanswered) this.keptOut(channel, `the server did not answer JOIN ${channel.name}`, now);
    this.join(waiting, now);
  }

  /** Takes each line that is sent, whoever sent it. That includes the JOINs that were asked for here. */
  sent({ command, params }: IrcMessage, now: number): void {
    const [names = [], keys = []] = params.map((list) => list.split(","));
    if (command === "PART") for (const name of names) this.forget(this.named(name));
    if (command !== "JOIN") return;

    for (const [index, name] of names.entries()) {
      // "JOIN 0" leaves all channels.
      if (name === "0") this.channels = [];
      else if (isChannel(name)) this.asked(name, keys[index], now);
    }
  }

  /** `isMe` says whether a nick is our own. */
  received(message: IrcMessage, isMe: (nick: string) => boolean, now: number): void {
    const { command, params, source } = message;
    const [name = "", second = "", ...rest] = params;
    const actor = nickOf(source);

    if (command === "JOIN" && isMe(actor)) {
      for (const channel of this.named(name)) this.joined(channel, now);
    } else if (command === "KICK" && isMe(second)) {
      this.putOut(name, `kicked from ${name} by ${actor}${because(rest[0])}`, now);
    } else if (command === "PART" && isMe(actor)) {
      // A channel that we left ourselves has been forgotten by now, so this is the work of an operator.
      this.putOut(name, `removed from ${name}${because(second)}`, now);
    } else if (command === "MODE") {
      this.learnKey(params);
    } else if (command === MODES_NUMERIC) {
      this.learnKey(params.slice(1));
    } else if (mayBeError(message)) {
      this.refused(message, now);
    }
  }

  disconnected(now: number): void {
    for (const channel of this.channels) {
      if (channel.state.kind === "joined") channel.stayedMs = now - channel.state.at;
      channel.state = { kind: "unasked" };
    }
  }

  /** A line for each channel, for the `status` command. */
  describe(now: number): string[] {
    return this.channels.map(({ name, state, absence }) => {
      if (state.kind === "joined") return `${name}: joined, for ${formatDuration(now - state.at)}`;
      const why = absence ? `${absence.reason}; ` : "";
      if (state.kind === "asked") return `${name}: waiting; ${why}JOIN has been sent`;
      if (state.kind === "unasked") return `${name}: waiting; ${why}next try after the login`;
      return `${name}: waiting; ${why}next try in ${formatDuration(Math.max(0, state.retryAt - now))}`;
    });
  }

  private newChannel(name: string, inUrl: boolean): Channel {
    const backoff = new Backoff(this.options.firstWaitMs, this.options.random, PATIENCE);
    return {
      name,
      key: undefined,
      spareKey: undefined,
      toldKey: undefined,
      inUrl,
      state: { kind: "unasked" },
      backoff,
      wasEverJoined: false,
      stayedMs: 0,
      absence: undefined,
    };
  }

  /** There can be two, if the URL has one name in two spellings. */
  private named(name: string): Channel[] {
    return this.channels.filter((channel) => this.server.sameName(channel.name, name));
  }

  private forget(gone: Channel[]): void {
    this.channels = this.channels.filter((channel) => !gone.includes(channel));
  }

  private join(channels: Channel[], now: number): void {
    // The line may have to wait before it is sent, and must not be asked for again meanwhile.
    for (const channel of channels) channel.state = { kind: "asked", at: now };
    for (const line of joinLines(channels)) this.act({ kind: "send", line });
  }

  private asked(name: string, key: string | undefined, now: number): void {
    const isNew = this.named(name).length === 0;
    if (isNew && this.channels.length < MAX_CHANNELS) this.channels.push(this.newChannel(name, false));
    for (const channel of this.named(name)) {
      useKey(channel, key);
      // A server ignores a JOIN for a channel that we are in.
      if (channel.state.kind !== "joined") channel.state = { kind: "asked", at: now };
    }
  }

  private learnKey([name = "", modes = "", ...modeArguments]: string[]): void {
    const key = this.server.keySetBy(modes, modeArguments);
    // A server shows a stand-in for the key to those outside the channel. Some show a star to all but its operators.
    if (!key || key === "*") return;
    for (const channel of this.named(name).filter(({ state }) => state.kind === "joined")) {
      channel.toldKey = key;
      useKey(channel, key);
    }
  }

  private joined(channel: Channel, now: number): void {
    const { name, absence } = channel;
    if (absence)
      this.act({ kind: "report", text: `joined ${name} after ${formatDuration(now - absence.since)} outside` });
    channel.absence = undefined;
    channel.wasEverJoined = true;
    channel.state = { kind: "joined", at: now };
  }

  private putOut(name: string, reason: string, now: number): void {
    for (const channel of this.named(name)) {
      if (channel.state.kind !== "joined") continue;
      channel.stayedMs = now - channel.state.at;
      this.keptOut(channel, reason, now);
    }
  }

  /** Servers make up numerics of their own, so any error that names a channel which we have asked for is its refusal. */
  private refused({ command, params }: IrcMessage, now: number): void {
    const [, name = "", ...details] = params;
    // There can be a detail before the text, as in "470 me #ops #overflow :Forwarding to another channel".
    const text = details.length > 1 ? `${details.at(-1)} (${details[0]})` : details.join("");
    const reason = `the server refused the channel ${name}${because(text)}`;

    for (const channel of this.named(name).filter(({ state }) => state.kind === "asked")) {
      if (command === WRONG_KEY_NUMERIC) useKey(channel, otherKeyOf(channel));
      const isTypo = BAD_NAME_NUMERICS.includes(command) && !channel.inUrl && !channel.wasEverJoined;
      if (isTypo) this.forget([channel]);
      else this.keptOut(channel, reason, now);
    }
  }

  private keptOut(channel: Channel, reason: string, now: number): void {
    const waitMs = channel.backoff.next(channel.stayedMs);
    // A ban can last for months, and must not fill the journal. So a reason is given once, and not for each try.
    if (reason !== channel.absence?.reason) this.act({ kind: "warn", text: reason });
    channel.stayedMs = 0;
    channel.absence = { reason, since: channel.absence?.since ?? now };
    channel.state = { kind: "waiting", retryAt: now + waitMs };
  }
}

function dueTimeOf(state: ChannelState): number {
  if (state.kind === "asked") return state.at + JOIN_TIMEOUT_MS;
  return state.kind === "waiting" ? state.retryAt : Infinity;
}

/** Makes this the key for the next JOIN, and keeps the one that it replaces as the spare. */
function useKey(channel: Channel, key: string | undefined): void {
  if (!key || key === channel.key) return;
  channel.spareKey = channel.key;
  channel.key = key;
}

/** The key to try when the present one has been refused. */
function otherKeyOf({ key, spareKey, toldKey }: Channel): string | undefined {
  return toldKey === undefined || toldKey === key ? spareKey : toldKey;
}

function because(reason: string | undefined): string {
  return reason ? `: ${reason.slice(0, MAX_REASON_LENGTH)}` : "";
}

/** As few lines as will do, since servers slow down a client that sends many. */
function joinLines(channels: Pick<Channel, "name" | "key">[]): string[] {
  const lines: string[] = [];
  let batch: typeof channels = [];
  // The keys are matched with the channels by their order, so the channels that have one come first.
  for (const channel of channels.toSorted((a, b) => Number(!a.key) - Number(!b.key))) {
    const fits = Buffer.byteLength(joinArguments([...batch, channel])) <= MAX_JOIN_BYTES;
    if (!fits && batch.length > 0) {
      lines.push(`JOIN ${joinArguments(batch)}`);
      batch = [];
    }
    batch.push(channel);
  }
  if (batch.length > 0) lines.push(`JOIN ${joinArguments(batch)}`);
  return lines;
}

function joinArguments(channels: Pick<Channel, "name" | "key">[]): string {
  const names = channels.map(({ name }) => name).join(",");
  const keys = channels.flatMap(({ key }) => key ?? []).join(",");
  return keys ? `${names} ${keys}` : names;
}

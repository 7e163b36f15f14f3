// Finds the times that a logger's transcript does not cover: when it had no connection, and on IRC, when it was out of a
// channel. All the events are taken for one logger's, so a gap can begin in one day's file and end in the next.

import { ChatReader } from "../output/chat-reader.ts";
import { LF, textAt } from "../text/run.ts";
import { type ChatMessage, channelsOf } from "../wire/irc/chat.ts";
import { mayBeError } from "../wire/irc/message.ts";
import { foldCase, isChannel } from "../wire/irc/names.ts";
import type { RecordedEvent, RecordTime } from "./record.ts";

export interface Gap {
  start: RecordTime;
  end: RecordTime;
  cause: string;
  /** Set if there was a connection, and only this channel was missed. */
  channel?: string;
  /** The transcript ends inside the gap, so `end` is only its last event. */
  open?: true;
}

/** A connection that was made before the log's first event. */
interface InheritedConnection {
  firstEvent: RecordTime;
  end?: RecordTime;
  isIrc?: true;
}

/** What the events have shown. */
export interface GapReport {
  /** In order of their start. */
  gaps: Gap[];
  /** How the log ends, unless that is inside a gap: with an orderly close, or with confab still at work. */
  ending: { time: RecordTime; state: "closed" | "open" } | undefined;
  /** Set if the log begins in the middle of an IRC connection. Who we were then, and in which channels, is not known. */
  inherited: InheritedConnection | undefined;
  /** The channels that were asked about, and in which no received line happened. */
  unseenChannels: string[];
}

type Begun = Omit<Gap, "end">;

interface Outage extends Begun {
  /** A failure or a new attempt shows that confab was meant to be connected. Otherwise the run may simply be over. */
  wantedConnection: boolean;
}

const STOPPED_ABRUPTLY = "confab stopped without a word, as after kill -9 or a power cut";
const LISTENER_STOPPED = "confab was not listening";
/** A forged transcript must not fill the memory with channels. No server lets a client into this many. */
const MAX_CHANNELS = 1000;
/** With a parameter, these mark a log as IRC's. Even a day on which nobody speaks has a PING. */
const IRC_COMMANDS = new Set(["PING", "PONG", "PRIVMSG", "NOTICE", "JOIN", "PART", "KICK"]);

/** A connection that has been made. It closes a gap only once it has proved to be of use. */
interface Attempt {
  connectedAt: RecordTime;
  /** What it has yet to get through. With nothing, it counts. */
  pending: "handshake" | "login" | undefined;
}

export class GapFinder {
  private readonly gaps: Gap[] = [];
  private readonly chat = new ChatReader();
  private last: RecordTime | undefined;
  /** The gap that is going on, while there is no connection of any use. */
  private outage: Outage | undefined;
  private attempt: Attempt | undefined;
  private inherited: InheritedConnection | undefined;
  /** When the transcript began with an attempt to connect. Only if that fails was there a gap. */
  private firstStart: RecordTime | undefined;
  /** The text of an IRC server's ERROR, which says why it is about to close the connection. */
  private closingReason: string | undefined;
  // The next three are keyed by the case-folded name of a channel.
  /** When each JOIN that has had no answer was sent. */
  private readonly askedAt = new Map<string, RecordTime>();
  /** The channels that we are out of now. */
  private readonly absences = new Map<string, Begun & { isVoluntary: boolean }>();
  /** Our own PARTs that the server has yet to confirm. Any other PART of our nick was forced on us. */
  private readonly partsSent = new Set<string>();
  private unseenChannels: string[];

  /** @param channels If given, time out of any other channel is left out. Time with no connection counts for them all. */
  constructor(private readonly channels: string[] | undefined) {
    this.unseenChannels = channels ?? [];
  }

  add(event: RecordedEvent): void {
    const time = { at: event.at, utcOffset: event.utcOffset };
    if (event.mark === "<" || event.mark === ">") this.line(event, time);
    // A listener's clients, numbered from 1 in `conn`, come and go, or are refused. That is no gap in its log.
    else if (event.conn === 0 && event.fields?.refused === undefined) this.status(event.fields ?? {}, time);
    this.last = time;
  }

  finish(): GapReport {
    this.settleAttempt();
    const { last, outage } = this;
    if (last) this.endAbsences(last, true);
    if (last && outage?.wantedConnection)
      this.gaps.push({ start: outage.start, end: last, cause: outage.cause, open: true });
    const inherited = this.inherited?.isIrc ? this.inherited : undefined;
    const gaps = this.gaps.filter((gap) => this.isAskedFor(gap)).sort((a, b) => a.start.at - b.start.at);
    return { gaps, ending: this.ending(), inherited, unseenChannels: this.unseenChannels };
  }

  private isAskedFor({ channel }: Gap): boolean {
    return !channel || !this.channels || this.channels.some((name) => this.chat.server.sameName(name, channel));
  }

  private noteChannelsOf(message: ChatMessage): void {
    for (const channel of channelsOf(message))
      this.unseenChannels = this.unseenChannels.filter((name) => !this.chat.server.sameName(name, channel));
  }

  private ending(): GapReport["ending"] {
    const { last, outage } = this;
    if (!outage) return last && { time: last, state: "open" };
    return outage.wantedConnection ? undefined : { time: outage.start, state: "closed" };
  }

  private status(fields: Record<string, unknown>, time: RecordTime): void {
    switch (fields.event) {
      case "connection-start":
        this.starting(fields.listen === true, time);
        break;
      case "connection-complete":
        // Only a connection that we made counts. Without -k an incoming one has `conn` 0 too, but it has a `peer_port`.
        if (fields.peer_port === undefined) this.attempt = { connectedAt: time, pending: undefined };
        break;
      case "tls-start":
      case "tls-complete":
        if (this.attempt) this.attempt.pending = fields.event === "tls-start" ? "handshake" : undefined;
        break;
      case "disconnect":
        this.lose(
          this.closingReason ? `the server closed the connection: ${this.closingReason}` : "disconnected",
          time,
        );
        break;
      case "error":
        this.lose(String(fields.data), time);
        if (this.outage) this.outage.wantedConnection = true;
    }
  }

  private starting(listens: boolean, time: RecordTime): void {
    const { last } = this;
    this.settleAttempt();
    if (!last) this.firstStart = time;
    // No end was recorded for the run before this one, so all that is known is its last event.
    else if (!this.outage) this.lose(listens ? LISTENER_STOPPED : STOPPED_ABRUPTLY, last);
    if (this.outage) this.outage.wantedConnection = true;
    if (listens) this.regain(time);
  }

  private lose(cause: string, time: RecordTime): void {
    this.settleAttempt();
    this.endAbsences(time, false);
    if (this.inherited) this.inherited.end ??= time;
    this.outage ??= { start: this.firstStart ?? time, cause, wantedConnection: false };
    this.firstStart = undefined;
    this.closingReason = undefined;
    this.chat.connectionChanged();
  }

  /** The current connection is over, or has proved itself. If nothing was pending, the gap ended when it was made. */
  private settleAttempt(): void {
    const { attempt } = this;
    this.attempt = undefined;
    if (attempt && !attempt.pending) this.regain(attempt.connectedAt);
  }

  private regain(time: RecordTime): void {
    const { outage } = this;
    if (outage) this.gaps.push({ start: outage.start, end: time, cause: outage.cause });
    this.outage = undefined;
    this.firstStart = undefined;
  }

  private line({ mark, run, textStart, textEnd, fields }: RecordedEvent, time: RecordTime): void {
    if (!this.last) this.inherited = { firstEvent: time };
    // A line shows that there is a connection, even if the file that had its start is missing.
    if (!this.attempt && this.outage) this.regain(time);
    if (typeof fields?.nick === "string") this.chat.ownNick = fields.nick;
    const read = this.chat.read(
      textAt(run, textStart, textEnd),
      mark === "<" ? "received" : "sent",
      run[textEnd - 1] === LF,
    );
    if (typeof read !== "object") return;
    const { command, params } = read.message;
    if (this.inherited && IRC_COMMANDS.has(command) && params.length > 0) this.inherited.isIrc = true;
    if (!read.isOwn && this.unseenChannels.length > 0) this.noteChannelsOf(read);
    if (read.isOwn) this.sent(read, time);
    else this.received(read, time);
  }

  private sent({ message: { command, params } }: ChatMessage, time: RecordTime): void {
    // IRC's USER has four parameters, where that of FTP or POP3 has one.
    if (command === "USER" && params.length === 4 && this.attempt) this.attempt.pending = "login";
    if (command !== "JOIN" && command !== "PART") return;
    for (const key of (params[0] ?? "").split(",").map((name) => foldCase(name))) {
      if (this.askedAt.size + this.partsSent.size >= MAX_CHANNELS) return;
      if (command === "PART") this.partsSent.add(key);
      else this.askedAt.set(key, time);
    }
  }

  private received({ message, sender = "" }: ChatMessage, time: RecordTime): void {
    const { command, params } = message;
    const [first = "", second = "", third] = params;
    const isMine = this.chat.isMe(sender);
    if (command === "ERROR") this.closingReason = first;
    if (this.attempt && (command === "001" || command === "JOIN")) this.attempt.pending = undefined;

    if (command === "JOIN" && isMine) this.rejoined(first, time);
    else if (command === "KICK" && this.chat.isMe(second))
      this.leave(first, `kicked by ${sender}${after(third)}`, time);
    else if (command === "PART" && isMine) this.parted(first, second, time);
    else if (mayBeError(message) && isChannel(second)) {
      const askedAt = this.askedAt.get(foldCase(second));
      if (askedAt) this.leave(second, `JOIN was refused${after(params.at(-1))}`, askedAt);
    }
  }

  private parted(channel: string, reason: string, time: RecordTime): void {
    const key = foldCase(channel);
    const isVoluntary = this.partsSent.has(key);
    this.partsSent.delete(key);
    this.leave(channel, isVoluntary ? "left" : `removed${after(reason)}`, time, isVoluntary);
  }

  private leave(channel: string, cause: string, start: RecordTime, isVoluntary = false): void {
    const key = foldCase(channel);
    if (!this.absences.has(key) && this.absences.size < MAX_CHANNELS)
      this.absences.set(key, { start, cause, channel, isVoluntary });
  }

  private rejoined(channel: string, end: RecordTime): void {
    const key = foldCase(channel);
    const absence = this.absences.get(key);
    if (absence) this.gaps.push({ start: absence.start, end, cause: absence.cause, channel: absence.channel });
    this.absences.delete(key);
    this.askedAt.delete(key);
  }

  /** With the connection or the log, each absence ends. A channel that we left and never came back to was not missed. */
  private endAbsences(end: RecordTime, logEnds: boolean): void {
    for (const { isVoluntary, ...begun } of this.absences.values()) {
      if (!isVoluntary) this.gaps.push({ ...begun, end, open: logEnds || undefined });
    }
    this.absences.clear();
    this.askedAt.clear();
    this.partsSent.clear();
  }
}

function after(reason: string | undefined): string {
  return reason ? `: ${reason}` : "";
}

// The stage of the viewer that reads what a line means. It marks the lines that --from and --channel do not ask for, and
// under --pretty it gives each line its text as chat. A search with none of those options does not pass through here.

import { formatAddress, unmapped } from "../base/address.ts";
import { appendLine, ChatReader, isOwnSpeech, prettyText } from "../output/chat-reader.ts";
import { ByteSink } from "../text/byte-sink.ts";
import type { Needle } from "../text/needles.ts";
import { LF, textAt } from "../text/run.ts";
import { channelsOf } from "../wire/irc/chat.ts";
import type { EventSink } from "./merge.ts";
import { asNumber, isStatusMark, type RecordedEvent } from "./record.ts";
import type { Senders, ViewSettings } from "./settings.ts";

/** The lines that tell our own nick, and how the server compares names. */
const BACKGROUND_NEEDLES = ["001 ", "NICK ", "CASEMAPPING="].map((text) => ({ text, anyCase: false }));

/** What people give for a host, and no usual nick looks like: a name, a range, or an address with a wildcard. */
const LIKE_A_HOST = /[.:*]|^localhost$/i;
const UNKNOWN_SENDER =
  "some lines have no known sender, and --from leaves them out; give the earlier file in which their connection began too";

interface PeerAddress {
  host: string;
  port: number | undefined;
}

export function needsMeaning({ senders, channels, displayOptions }: ViewSettings): boolean {
  return senders !== undefined || channels !== undefined || displayOptions.pretty;
}

/** A received line is of use to --from or --channel only if it has one of these. Undefined if any line may be. */
export function meaningNeedles({ senders, channels }: ViewSettings): Needle[] | undefined {
  const byNick = senders?.addresses.length === 0 ? senders.nicks : undefined;
  const needles = (byNick ?? channels)?.map(needleFor);
  return needles?.every(({ text }) => text !== "") ? [...needles, ...BACKGROUND_NEEDLES] : undefined;
}

/**
 * A text to search for, which every spelling of a name holds. The search ignores only ASCII's case, while IRC also
 * takes [ for { and, on some servers, folds other letters. So this is the name's longest piece with none of those.
 */
function needleFor(name: string): Needle {
  const pieces = name.match(/[\w#-]+/g) ?? [""];
  return { text: pieces.reduce((longest, piece) => (piece.length > longest.length ? piece : longest)), anyCase: true };
}

/** Must be given the events in their order. */
export class MeaningReader {
  private readonly chat = new ChatReader();
  /** The peer of each open connection, for the lines that do not name it themselves. */
  private readonly peers = new Map<number, PeerAddress>();
  /** The texts that --pretty has made since the last flush. */
  private readonly prettyTexts = new ByteSink();
  /** The nicks of --from that a line has been from. */
  private readonly nicksFound = new Set<string>();
  private hasSeenListener = false;
  private hasWarnedOfUnknownSender = false;

  constructor(
    private readonly settings: ViewSettings,
    private readonly warn: (text: string) => void = () => {},
  ) {}

  /** A value of --from that is no IP address is taken for a nick. This names those that seem to have been meant for a host. */
  warnOfMistakenNicks(): void {
    for (const nick of this.settings.senders?.nicks ?? []) {
      if (this.nicksFound.has(nick) || !(this.hasSeenListener || LIKE_A_HOST.test(nick))) continue;
      this.warn(
        `--from ${nick} was taken for an IRC nick, and matches none; for a host, give one IP address, not a name or a range`,
      );
    }
  }

  /** A sink that passes the events on to `next`, less those that --pretty leaves out. */
  into(next: EventSink): EventSink {
    return {
      write: (event) => {
        if (this.interpret(event)) next.write(event);
      },
      flush: async () => {
        const wantsMore = await next.flush();
        this.prettyTexts.length = 0;
        return wantsMore;
      },
    };
  }

  /** Marks the event, and may replace its text. Returns false if it is not to be shown at all. */
  interpret(event: RecordedEvent): boolean {
    const { mark, run, textStart, textEnd } = event;
    if (isStatusMark(mark)) {
      event.isUnwanted = this.isOfOtherPeer(event);
      this.followConnection(event);
      return true;
    }
    const takesFastPath = mark === "<" && !this.settings.displayOptions.nickColours;
    const plain = takesFastPath ? this.chat.readPlain(run, textStart, textEnd) : undefined;
    if (!plain) return this.interpretAnyLine(event);

    const { senders, channels, displayOptions } = this.settings;
    const isFromOther = senders !== undefined && !this.isFrom(senders, event, plain.nick);
    event.isUnwanted = isFromOther || (channels !== undefined && !this.isAmong(channels, plain.channel));
    if (!displayOptions.pretty) return true;
    event.textStart = this.prettyTexts.length;
    plain.writePretty(this.prettyTexts);
    this.pointAtPrettyText(event);
    return true;
  }

  private interpretAnyLine(event: RecordedEvent): boolean {
    const { mark, run, textStart, textEnd, fields } = event;
    const { senders, channels, displayOptions } = this.settings;
    // Since confab 1.3, a sent line says which nick it was sent under.
    if (typeof fields?.nick === "string") this.chat.ownNick = fields.nick;
    const text = textAt(run, textStart, textEnd);
    const read = this.chat.read(text, mark === "<" ? "received" : "sent", run[textEnd - 1] === LF);
    const message = typeof read === "object" ? read : undefined;

    const isFromOther = senders !== undefined && !this.isFrom(senders, event, message?.sender);
    const itsChannels = message ? channelsOf(message) : [];
    const isElsewhere = channels !== undefined && !itsChannels.some((channel) => this.isAmong(channels, channel));
    event.isUnwanted = isFromOther || isElsewhere;
    if (!displayOptions.pretty) return true;

    const pretty = prettyText(text, read, displayOptions.nickColours);
    if (pretty === undefined) return false;
    event.textStart = this.prettyTexts.length;
    appendLine(this.prettyTexts, pretty);
    this.pointAtPrettyText(event);
    // --bare prints only what is marked as received.
    if (displayOptions.bare && isOwnSpeech(read)) event.mark = "<";
    return true;
  }

  private followConnection({ fields, conn }: RecordedEvent): void {
    this.chat.connectionChanged();
    // Only the clients of a listener with -k are numbered. Every other event has `conn` 0.
    if (conn !== 0 || fields?.listen === true) this.hasSeenListener = true;
    const peer = fields?.event === "connection-complete" ? peerIn(fields) : undefined;
    if (peer) this.peers.set(conn, peer);
    if (fields?.event === "disconnect" || fields?.event === "error") this.peers.delete(conn);
  }

  private isFrom({ nicks, addresses }: Senders, event: RecordedEvent, sender: string | undefined): boolean {
    if (sender !== undefined && this.isAmong(nicks, sender)) {
      if (this.nicksFound.size < nicks.length) this.noteFound(nicks, sender);
      return true;
    }
    if (addresses.length === 0 || event.mark !== "<") return false;

    const peer = peerIn(event.fields) ?? this.peers.get(event.conn);
    if (!peer) this.warnOfUnknownSender(event);
    return peer !== undefined && isAt(addresses, peer);
  }

  /** Whether a status is about a connection that --from does not ask for. A listener's own are about none. */
  private isOfOtherPeer({ fields, conn }: RecordedEvent): boolean {
    const { senders } = this.settings;
    // A nick may speak on any connection.
    if (!senders || senders.nicks.length > 0) return false;
    const peer = peerIn(fields) ?? this.peers.get(conn);
    return peer ? !isAt(senders.addresses, peer) : conn !== 0;
  }

  private noteFound(nicks: string[], sender: string): void {
    for (const nick of nicks) {
      if (this.chat.server.sameName(nick, sender)) this.nicksFound.add(nick);
    }
  }

  /** Before confab 1.3, only a connection's start named its peer, and that may be in a file that was not given. */
  private warnOfUnknownSender({ at }: RecordedEvent): void {
    const { since, until } = this.settings.timeRange;
    if (this.hasWarnedOfUnknownSender || at < since || at >= until) return;
    this.hasWarnedOfUnknownSender = true;
    this.warn(UNKNOWN_SENDER);
  }

  private isAmong(names: string[], name: string): boolean {
    return names.some((each) => this.chat.server.sameName(each, name));
  }

  /** The event's text has just been appended, which may have moved the buffer. */
  private pointAtPrettyText(event: RecordedEvent): void {
    event.run = this.prettyTexts.bytes;
    event.textEnd = this.prettyTexts.length;
  }
}

function isAt(addresses: string[], peer: PeerAddress): boolean {
  return addresses.includes(peer.host) || addresses.includes(formatAddress(peer));
}

function peerIn(fields: RecordedEvent["fields"]): PeerAddress | undefined {
  const host = fields?.peer_ip;
  return typeof host === "string" ? { host: unmapped(host), port: asNumber(fields?.peer_port) } : undefined;
}

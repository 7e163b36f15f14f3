// IRC's session: what a client has to remember and do for as long as a run lasts, across its connections.
//
// It keeps the client in its channels and under its nick, judges a refused login, and notices when the server throws the
// client out. It does nothing that a chat client or a bouncer would. See protocols/session.ts for how it is driven.

import { plural } from "../../base/units.ts";
import type { Needle } from "../../text/needles.ts";
import type { Owner } from "../ledger.ts";
import type { Account, Dialogue } from "../protocols/dialogues.ts";
import type { Session, SessionAction, SessionOptions } from "../protocols/session.ts";
import { ChannelKeeper } from "./channels.ts";
import { LineLengthWatch } from "./line-length.ts";
import { register, sendStep } from "./login.ts";
import { type IrcMessage, MODE_NEEDLE, nickOf, parseMessage } from "./message.ts";
import { channelsInUrl, ServerFeatures } from "./names.ts";
import { NickJournal, NickKeeper } from "./nick.ts";
import { PipedLineWatch } from "./piped-lines.ts";

/** A message quotes no more than this of the text of an ERROR. */
const MAX_QUOTED_LENGTH = 300;

export class IrcSession implements Session {
  private actions: SessionAction[] = [];
  private readonly server = new ServerFeatures();
  private readonly channels: ChannelKeeper;
  /** Reports that the nick was lost or regained. It outlasts a connection, as the nick may come back on a later one. */
  private readonly nickJournal: NickJournal;
  private hasLoggedIn = false;

  // These four begin anew with each connection.
  private nick: NickKeeper;
  private lengths: LineLengthWatch;
  private piped = new PipedLineWatch();
  /** The account that the server says we are logged in to. */
  private accountName: string | undefined;

  constructor(
    /**
     * Undefined if confab does not log in. The session then sends nothing, and only watches for what --fail reports,
     * such as the refusal of a piped line.
     */
    private readonly account: Account | undefined,
    private readonly options: SessionOptions,
  ) {
    this.channels = new ChannelKeeper(channelsInUrl(account?.resource ?? ""), options, this.server, this.act);
    this.nickJournal = new NickJournal(this.act);
    this.nick = new NickKeeper(options, this.server, this.act);
    this.lengths = new LineLengthWatch(this.server, this.act);
  }

  /**
   * The texts that mark a received line as one for the session, so that all other lines can be skipped. Undefined means
   * that none may be skipped. Our nick finds most of them: a numeric has it as its first parameter, and our own JOIN,
   * PART or NICK has it as its source.
   */
  get needles(): Needle[] | undefined {
    const { current, missing: wantedNick } = this.nick;
    // Until the welcome, every line matters.
    if (current === undefined) return undefined;
    // None of these begins with a space, as a search is several times as fast for a rare first byte.
    const texts = [current, "KICK ", MODE_NEEDLE, "ERROR "];
    if (this.piped.awaitsPong) texts.push("PONG ");
    if (this.options.wantsRefusals) texts.push("FAIL ");
    // If someone else has the nick that we want, their QUIT or NICK frees it. The nick itself would not do as a needle,
    // as its holder may spell it in another case.
    if (wantedNick) texts.push("QUIT", "NICK ");
    return texts.map((text) => ({ text, anyCase: false }));
  }

  get wakeAt(): number {
    return this.maySend ? Math.min(this.channels.wakeAt, this.nick.wakeAt) : Infinity;
  }

  /** Our nick is one of the needles, so after a line that changes it, the later lines need a new search. */
  changesNeedles(line: string): boolean {
    const message = line.includes(" NICK ") ? parseMessage(line) : undefined;
    return message?.command === "NICK" && this.nick.isMe(nickOf(message.source));
  }

  *login(): Dialogue {
    if (this.account) {
      const refusal = yield* register(this.account, this.hasLoggedIn);
      if (refusal) return refusal;
    }
    this.hasLoggedIn = true;
    yield this.channels.loginJoins().map(sendStep);
    return undefined;
  }

  /** The login and any script are over, so the remaining channels of an earlier connection are joined now. */
  inputBegins(now: number): void {
    this.channels.joinRest(now);
  }

  sent(line: string, owner: Owner, now: number, bytes = Buffer.byteLength(line)): void {
    const message = parseMessage(line);
    if (!message) return;
    const tags = /^@\S* +/.exec(line)?.[0] ?? "";
    this.lengths.sent(message, bytes - Buffer.byteLength(tags), owner);
    this.piped.sent(message, owner, now);
    if (this.account) this.channels.sent(message, now);
    const [nick] = message.params;
    if (message.command === "NICK" && nick) this.nick.asked(nick);
  }

  received(line: string, now: number): void {
    const message = parseMessage(line);
    if (!message || message.command === "PRIVMSG") return;
    const previousNick = this.nick.current;
    this.nick.received(message, now);
    if (this.account && this.nick.current !== previousNick) this.nickJournal.changed(this.nick, previousNick);
    this.channels.received(message, (nick) => this.nick.isMe(nick), now);
    if (this.piped.isRefusal(message)) this.act({ kind: "refused", reply: line });
    this.follow(message, now);
  }

  wake(now: number): void {
    this.channels.wake(now);
    this.nick.wake(now);
  }

  disconnected(now: number): void {
    const { afterQuit } = this.piped;
    if (afterQuit > 0)
      this.act({ kind: "warn", text: `${plural(afterQuit, "line")} came after QUIT, where a server stops reading` });
    this.channels.disconnected(now);
    this.nick = new NickKeeper(this.options, this.server, this.act);
    this.lengths = new LineLengthWatch(this.server, this.act);
    this.piped = new PipedLineWatch();
    this.accountName = undefined;
  }

  take(): SessionAction[] {
    const { actions } = this;
    this.actions = [];
    return actions;
  }

  describe(now: number): string[] {
    const { current, missing: wantedNick, wakeAt } = this.nick;
    if (!this.account) return [];
    if (current === undefined) return this.channels.describe(now);
    const willTryForNick = wantedNick && wakeAt < Infinity;
    const wish = willTryForNick ? `, as ${wantedNick} is taken` : "";
    const account = this.accountName ? `logged in to the account ${this.accountName}` : "not logged in to an account";
    return [`Nick ${current}${wish}; ${account}`, ...this.channels.describe(now)];
  }

  /**
   * A server reads nothing after a QUIT. If it closes its socket with a line unread, TCP resets the connection (RFC 1122,
   * section 4.2.2.13), and an orderly end looks like a failure. So the session is silent until the next connection.
   */
  private get maySend(): boolean {
    return this.account !== undefined && !this.piped.hasQuit;
  }

  private readonly act = (action: SessionAction): void => {
    if (this.maySend || action.kind !== "send") this.actions.push(action);
  };

  /** Deals with what concerns neither the nick nor one channel's state. */
  private follow({ command, params, source }: IrcMessage, now: number): void {
    const [target = "", second = "", third] = params;
    switch (command) {
      case "005":
        this.server.learn(params.slice(1));
        break;
      // 900 says that we are logged in to an account, which some channels demand, and 901 that we no longer are.
      case "900":
        this.accountName = third;
        this.channels.retryNow(now);
        break;
      case "901":
        this.accountName = undefined;
        break;
      // A server that has no 900 gives us the mode r instead.
      case "MODE":
        if (this.nick.isMe(target) && /\+[a-zA-Z]*r/.test(second)) this.channels.retryNow(now);
        break;
      case "JOIN":
        if (this.nick.isMe(nickOf(source))) this.lengths.ownSource = source;
        break;
      case "INVITE":
        if (this.nick.isMe(target)) this.channels.retryNow(now, second);
        break;
      case "PONG":
        this.piped.ponged();
        break;
      case "ERROR":
        this.closing(params.join(" "), now);
        break;
    }
  }

  /** A server sends ERROR before it closes a connection, for whatever reason. In a login, the login reports it. */
  private closing(text: string, now: number): void {
    const { current } = this.nick;
    if (current === undefined || this.piped.answersQuit(text, current)) return;
    this.act({ kind: "thrown out", reason: text.slice(0, MAX_QUOTED_LENGTH), unread: this.piped.maybeUnread(now) });
  }
}

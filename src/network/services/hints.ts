// Watches a conversation for the three mistakes that newcomers make most, and gives a hint for each: a missing --crlf, a
// login with no protocol to mask it, and a password in the environment with no user to go with it.

import { CR, LF } from "../../text/run.ts";
import type { Framing } from "../../wire/framing.ts";
import { eachLine, type Lines } from "../../wire/incoming.ts";
import type { Connection } from "../connection/connection.ts";
import type { Alerts } from "../events/alerts.ts";

/** About when a person begins to wonder why there is no answer. */
const SILENCE_MS = 3000;
const HINT =
  "No answer yet. The peer ends its lines with CR LF; to do so too, give --crlf, or press Ctrl-] and type crlf";

/** Gives a hint if the peer ends its own lines with CR LF, and is silent after a line of ours that ends with LF. */
export class CrlfHint {
  private peerUsesCrlf = false;
  /** Set while a sent line is waiting for an answer. */
  private cancelTimer: (() => void) | undefined;

  constructor(
    private readonly connection: Connection,
    private readonly context: { framing: Pick<Framing, "lineEnding">; alerts: Alerts },
  ) {}

  received({ run }: Lines): void {
    this.cancelTimer?.();
    this.cancelTimer = undefined;
    const last = run.parts.at(-1);
    this.peerUsesCrlf = last?.at(-1) === LF && last.at(-2) === CR;
  }

  sent(): void {
    const { scope, status } = this.connection;
    if (this.cancelTimer || !this.peerUsesCrlf || !this.sendsBareLf) return;
    const receivedBefore = status.bytes.received;
    this.cancelTimer = scope.after(SILENCE_MS, () => {
      // An answer with no line ending does not cancel the timer, and the user may have typed `crlf` meanwhile.
      if (status.bytes.received === receivedBefore && this.sendsBareLf) this.context.alerts.hint(HINT);
    });
  }

  private get sendsBareLf(): boolean {
    return this.context.framing.lineEnding === "\n";
  }
}

/** A login comes early in a conversation. After this many lines, the two watches below cost nothing. */
const WATCHED_LINES = 1000;
/** Only the start of a line is looked at. This much holds any login, and the greeting of a NATS server. */
const MAX_COMMAND_LENGTH = 4096;
/** The commonest commands that carry a password, unless the line has the stars of a mask already. */
const LOOKS_LIKE_LOGIN =
  /^\s*(?:AUTH (?!TLS|SSL)|AUTHINFO PASS |PASS |\S+ LOGIN \S+ |(?:\S+ )?AUTHENTICATE |OPER \S+ |Authorization: |CONNECT \{.*"(?:pass|auth_token)"|PRIVMSG NickServ :IDENTIFY )(?!.*\*{8})\S/i;

/** With no protocol, confab does not know where a password stands. It says so once, if one seems to have gone by. */
export class UnmaskedLoginHint {
  private linesLeft = WATCHED_LINES;

  constructor(private readonly alerts: Alerts) {}

  get isOver(): boolean {
    return this.linesLeft <= 0;
  }

  sent(line: string): void {
    this.linesLeft--;
    if (!LOOKS_LIKE_LOGIN.test(line.slice(0, MAX_COMMAND_LENGTH))) return;
    this.alerts.warnOnce(
      "that looks like a login, and it is not masked; a URL such as redis://HOST, or --protocol, would mask it",
    );
  }
}

/** CONFAB_PASSWORD is used only for a URL's user. If there is none, this says so when the server asks for a login. */
export class UnusedPasswordHint {
  private linesLeft = WATCHED_LINES;

  constructor(
    private readonly asksForLogin: RegExp,
    /** The URL that would log in. */
    private readonly url: string,
    private readonly alerts: Alerts,
  ) {}

  received(lines: Lines): void {
    if (this.linesLeft <= 0) return;
    this.linesLeft -= lines.run.count;
    eachLine(lines, undefined, (line) => {
      if (!this.asksForLogin.test(line.slice(0, MAX_COMMAND_LENGTH))) return;
      this.alerts.warnOnce(`the server wants a login, and CONFAB_PASSWORD needs a user in the URL, as in ${this.url}`);
    });
  }
}

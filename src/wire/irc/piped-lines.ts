// Judges what became of the piped lines on one IRC connection.
//
// For other protocols, confab counts the replies to learn which requests were read (see ../ledger.ts), but IRC has no
// reply to most commands. A server takes lines into a queue, and works through that slowly. If it throws us out
// meanwhile, the rest of the queue is dropped, though TCP has acknowledged it all.

import { plural } from "../../base/units.ts";
import type { Owner } from "../ledger.ts";
import type { IrcMessage } from "./message.ts";
import { foldCase } from "./names.ts";

/** The slowest that a server works through its queue (RFC 1459, section 8.10). */
export const MS_PER_LINE = 2000;
/** A line that has had its turn in the queue this long ago is taken as read. It is a guess, with room for a slow server. */
const SETTLED_MS = 60_000;
/** A server that does not answer PINGs must not fill the memory. Past this many, a PING proves nothing. */
const MAX_PINGS = 100;
/** How many of the channels and nicks that piped lines were sent to are remembered. That is more than any announcement has. */
const MAX_TARGETS = 1000;

/** The numerics from 400 to 599 are errors, but for 422, which says that there is no message of the day. */
const REFUSAL = /^(?!422)[45]\d\d$|^FAIL$/;
/** The answers to a JOIN and to a NICK. The session sends those commands too, and their refusals are not stdin's. */
const ANSWERS_TO = { JOIN: /^(?:40[35]|437|47\d|489|520)$/, NICK: /^(?:43[1-8]|447)$/ };

/** What servers give as the reason when a client has quit, or no reason at all. With any other, they have thrown it out. */
const PLAIN_GOODBYE =
  /^(?:(?:client )?(?:quit|exited)\b.*|(?:good)?bye\b.*|leaving|closing (?:link|connection)(?::? \S*)?|)$/is;
/** No line of IRC is longer, tags aside. */
const MAX_ERROR_LENGTH = 512;

export class PipedLineWatch {
  /** How many lines the user has sent after a QUIT, not counting another QUIT. */
  afterQuit = 0;
  /** How many lines have been piped, not counting a QUIT, and how many of those the server is known to have read. */
  private piped = 0;
  private read = 0;
  /** When the server, at its slowest, will have read them all. */
  private queueEndsAt = -Infinity;
  /** For each PING that has yet to be answered, how many piped lines had gone before it. */
  private readonly pings: number[] = [];
  private pongsProveNothing = false;
  /** Which of the commands in ANSWERS_TO have been piped. */
  private readonly pipedCommands = new Set<string>();
  /** The first parameters of the piped lines, such as the channels that they went to. */
  private readonly pipedTargets = new Set<string>();
  /** The text of our QUIT, once one has been sent. */
  private quitText: string | undefined;

  get awaitsPong(): boolean {
    return this.pings.length > 0;
  }

  get hasQuit(): boolean {
    return this.quitText !== undefined;
  }

  sent({ command, params }: IrcMessage, owner: Owner, now: number): void {
    if (command === "QUIT") this.quitText ??= params.join(" ");
    else if (this.hasQuit && owner !== "confab") this.afterQuit++;
    if (owner === "stdin" && command !== "QUIT") {
      if (now > this.queueEndsAt + SETTLED_MS) this.read = this.piped;
      this.piped++;
      this.queueEndsAt = Math.max(this.queueEndsAt, now) + MS_PER_LINE;
      for (const target of (params[0] ?? "").split(",")) {
        if (this.pipedTargets.size < MAX_TARGETS) this.pipedTargets.add(foldCase(target));
      }
      if (command in ANSWERS_TO) this.pipedCommands.add(command);
    }
    if (command !== "PING") return;
    // Past the bound, PONGs can no longer be matched with their PINGs.
    if (this.pings.length < MAX_PINGS) this.pings.push(this.piped);
    else this.pongsProveNothing = true;
  }

  /** A server answers in order, so its PONG shows that it has read all that came before the PING. */
  ponged(): void {
    const pipedBefore = this.pings.shift() ?? 0;
    if (!this.pongsProveNothing) this.read = Math.max(this.read, pipedBefore);
  }

  /**
   * Whether this is the refusal of a piped line. An error does not say which line it answers. One that may answer the
   * session's own JOIN or NICK counts only if that command was piped too, and any other error always counts.
   */
  isRefusal({ command, params }: IrcMessage): boolean {
    if (this.piped === 0 || !REFUSAL.test(command)) return false;
    const possibleCauses = Object.entries(ANSWERS_TO).filter(([, numerics]) => numerics.test(command));
    // 403, "no such channel", answers a PRIVMSG as well as a JOIN. So it also counts if a piped line named its channel.
    if (command === "403" && this.pipedTargets.has(foldCase(params[1] ?? ""))) return true;
    return possibleCauses.length === 0 || possibleCauses.some(([asked]) => this.pipedCommands.has(asked));
  }

  /** Whether the text of an ERROR is the server's answer to our QUIT, which then shows that it has read all before that. */
  answersQuit(errorText: string, nick: string | undefined): boolean {
    if (this.quitText === undefined) return false;
    const reason = reasonIn(errorText);
    // A server may cut a long text short. Where the QUIT had none, an old server puts the nick in its place.
    const repeatsText = reason.length > 0 && this.quitText.startsWith(reason);
    return repeatsText || reason === nick || PLAIN_GOODBYE.test(reason);
  }

  /** The piped lines that may still have been in the server's queue, in words. Undefined if there were none. */
  maybeUnread(now: number): string | undefined {
    const count = now > this.queueEndsAt + SETTLED_MS ? 0 : this.piped - this.read;
    return count > 0 ? plural(count, "piped line") : undefined;
  }
}

/**
 * The reason in the text of an ERROR. Most servers wrap it, as in "Closing link: (me@host) [Excess Flood]" or "Closing
 * Link: me[host] (Quit: bye)". ngircd gives it alone, and puts the text of a QUIT in quotes.
 */
function reasonIn(errorText: string): string {
  const wrapped = /^closing link:? (?:\S+ )+?[([](.*)[)\]]$/is.exec(errorText.slice(0, MAX_ERROR_LENGTH))?.[1];
  return (wrapped ?? errorText).replace(/^"(.*)"$/s, "$1");
}

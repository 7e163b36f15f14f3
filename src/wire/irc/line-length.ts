// Warns of a line that the server will cut.
//
// A line has at most 512 bytes with its ending, tags aside (RFC 1459, section 2.3). A server cuts a longer one in silence,
// or hangs up. It puts the sender's source before a message that it passes on, and then cuts that to the same length.

import type { Owner } from "../ledger.ts";
import type { SessionAction } from "../protocols/session.ts";
import type { IrcMessage } from "./message.ts";
import type { ServerFeatures } from "./names.ts";

const ENDING_BYTES = "\r\n".length;
const PASSED_ON = ["PRIVMSG", "NOTICE"];

/** Watches the lines that the user sends on one connection. */
export class LineLengthWatch {
  /** Our own "nick!user@host", as others see it. It is unknown until the server has echoed a JOIN. */
  ownSource: string | undefined;
  private hasWarnedOfPipe = false;

  constructor(
    private readonly server: ServerFeatures,
    private readonly act: (action: SessionAction) => void,
  ) {}

  /** `bytes` is the size of the line on the wire, without its tags and its ending. */
  sent({ command }: IrcMessage, bytes: number, owner: Owner): void {
    if (owner !== "stdin" && owner !== "prompt") return;
    const prefix = this.ownSource && PASSED_ON.includes(command) ? `:${this.ownSource} ` : "";
    const room = this.server.maxLineBytes - ENDING_BYTES - Buffer.byteLength(prefix);
    // A pipe may bring such lines for a year, and must not fill the journal.
    if (bytes <= room || (owner === "stdin" && this.hasWarnedOfPipe)) return;
    if (owner === "stdin") this.hasWarnedOfPipe = true;
    this.act({ kind: "warn", text: `a line is too long for IRC, and the server may cut it after ${room} bytes` });
  }
}

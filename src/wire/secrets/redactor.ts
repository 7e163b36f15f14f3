// The redactor masks secrets in whatever confab shows or records. The screen, stderr, the transcript, the dumps and the
// history accept only `Safe` values, and only this folder can make those.
//
// A secret is found in two ways. The first is by its position in a line, such as after PASS, which is the work of
// `LineRedactor`. The second is by its text, once that is known. A password that is found the first way is known from
// then on. This file keeps each connection's known secrets, and masks them in all that is not a line of the traffic.

import { describeBinary } from "../../base/units.ts";
import type { Codec } from "../../text/encoding.ts";
import { UTF8 } from "../../text/encoding.ts";
import { LF } from "../../text/run.ts";
import type { SecretSearchOptions } from "./known.ts";
import { KnownSecrets, MIN_ECHO_LENGTH } from "./known.ts";
import { MAX_CONTEXT_LENGTH } from "./line-redactor.ts";
import type { Safe } from "./safe.ts";
import { seal } from "./seal.ts";
import { maskSpans } from "./spans.ts";

/** The fields of a status event that can quote the peer or the user, and so can hold a secret. */
interface StatusTexts {
  kind: string;
  message?: string;
  ncatText?: string;
  details?: string[];
  text?: string;
  reason?: string;
}

/** A binary message with its secrets masked. */
export type SafeMessage = Safe<{
  payload: Buffer;
  /** The line that stands for the message, such as "[binary, 2 bytes] 00 ff". */
  line: string;
  /** Whether anything was masked. */
  redacted: boolean;
}>;

/** Masks known secrets. Wherever a method takes `conn`, that is the number of a connection. */
export class Redactor {
  private readonly knownByConnection = new Map<number, KnownSecrets>();

  constructor(
    /** The secrets on the command line and in the environment, which every connection knows from its start. */
    private readonly given: readonly string[],
    private readonly codec: Codec = UTF8,
  ) {}

  /**
   * The secrets that a connection knows. Each client of a listener has its own. Otherwise one client could send a word
   * as its password, and so have that word masked in the lines of all the others.
   */
  secretsOf(conn: number): KnownSecrets {
    let known = this.knownByConnection.get(conn);
    if (!known) {
      known = new KnownSecrets(this.codec);
      for (const secret of this.given) known.add(secret, "given");
      this.knownByConnection.set(conn, known);
    }
    return known;
  }

  /** Drops the secrets of a connection that is over. */
  forget(conn: number): void {
    this.knownByConnection.delete(conn);
  }

  /** Masks one of confab's own messages. Very short secrets are left, as they would garble numbers and addresses. */
  message(text: string, conn = 0): Safe<string> {
    return this.text(text, conn, { minLength: MIN_ECHO_LENGTH });
  }

  /** Masks any text. A connection that is unknown or forgotten is treated as connection 0. */
  text(text: string, conn: number, options?: SecretSearchOptions): Safe<string> {
    const known = this.knownByConnection.get(conn) ?? this.secretsOf(0);
    return seal(maskSpans(text, known.find(text, options)));
  }

  /** Masks the texts of a status event, such as an error or the end of a connection. */
  status<StatusEvent extends StatusTexts>(status: StatusEvent, conn: number): Safe<StatusEvent> {
    const mask = (message: string | undefined): string | undefined => message && this.message(message, conn);
    return seal({
      ...status,
      message: mask(status.message),
      ncatText: mask(status.ncatText),
      details: status.details?.map(mask),
      text: mask(status.text),
      // A WebSocket's close reason is not confab's own wording, so even the shortest secrets are masked in it.
      reason: status.reason && this.text(status.reason, conn),
    });
  }

  /** Masks a binary message, and makes the line that stands for it. */
  binary(original: Buffer, conn: number): SafeMessage {
    const payload = this.secretsOf(conn).maskBytes(original);
    return seal({ payload, line: describeBinary(payload), redacted: payload !== original });
  }

  /**
   * Returns a function that masks the chunks of one direction of a connection, in order, for the dumps of -o and -x. A
   * secret can be split between two chunks, so the function remembers the line that the last chunk left unfinished.
   */
  byteStream(conn: number): (chunk: Buffer) => Safe<Buffer> {
    const known = this.secretsOf(conn);
    let unfinishedLine = "";

    return (chunk) => {
      if (known.empty) return seal(chunk);
      const endsMidLine = chunk.at(-1) !== LF;
      const masked = known.maskBytes(chunk, endsMidLine, unfinishedLine);

      const lastLineStart = chunk.lastIndexOf(LF) + 1;
      if (lastLineStart > 0) unfinishedLine = "";
      const tail = chunk.toString("latin1", Math.max(lastLineStart, chunk.length - MAX_CONTEXT_LENGTH));
      unfinishedLine = (unfinishedLine + tail).slice(-MAX_CONTEXT_LENGTH);
      return seal(masked);
    };
  }

  /** The one exception to masking: a raw stream's stdout is the user's data itself, and must not be changed. */
  rawOutput(bytes: Buffer): Safe<Buffer> {
    return seal(bytes);
  }
}

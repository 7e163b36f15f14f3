// The one redactor for secrets. The screen, stderr, the transcript, the dumps and the history take only `Safe` values, and
// only this folder can make one. A secret is found in two ways: by its place in a line, which `LineRedactor` knows from the
// protocol, and by its text, once it is known. What is found the first way is known from then on.

import { describeBinary } from "../../base/units.ts";
import type { Codec } from "../../text/encoding.ts";
import { UTF8 } from "../../text/encoding.ts";
import { LF } from "../../text/run.ts";
import type { Search } from "./known.ts";
import { KnownSecrets, MIN_ECHO_LENGTH } from "./known.ts";
import { MAX_CONTEXT_LENGTH } from "./line-redactor.ts";
import type { Safe } from "./safe.ts";
import { seal } from "./seal.ts";
import { maskSpans } from "./spans.ts";

/** The fields of a status that can hold the words of a peer or of the user. */
interface Worded {
  kind: string;
  message?: string;
  ncatText?: string;
  details?: string[];
  text?: string;
  reason?: string;
}

export type SafeMessage = Safe<{ payload: Buffer; line: string; redacted: boolean }>;

export class Redactor {
  private readonly known = new Map<number, KnownSecrets>();

  constructor(
    /** The secrets on the command line and in the environment. */
    private readonly given: readonly string[],
    private readonly codec: Codec = UTF8,
  ) {}

  /** Each client of a listener has its own, so that none can mask words in the lines of the others. */
  secretsOf(conn: number): KnownSecrets {
    let known = this.known.get(conn);
    if (!known) {
      known = new KnownSecrets(this.codec);
      for (const secret of this.given) known.add(secret, "given");
      this.known.set(conn, known);
    }
    return known;
  }

  forget(conn: number): void {
    this.known.delete(conn);
  }

  /** For confab's own messages, whose numbers and addresses a very short secret must not spoil. */
  message(text: string, conn = 0): Safe<string> {
    return this.text(text, conn, { minLength: MIN_ECHO_LENGTH });
  }

  text(text: string, conn: number, search?: Search): Safe<string> {
    return seal(maskSpans(text, (this.known.get(conn) ?? this.secretsOf(0)).find(text, search)));
  }

  status<StatusEvent extends Worded>(status: StatusEvent, conn: number): Safe<StatusEvent> {
    const { message, ncatText, details, text, reason } = status;
    const mask = (each: string | undefined): string | undefined => each && this.message(each, conn);
    const words = { message: mask(message), ncatText: mask(ncatText), details: details?.map(mask), text: mask(text) };
    return seal({ ...status, ...words, reason: reason && this.text(reason, conn) });
  }

  /** A binary message, and the line that stands for it. */
  binary(original: Buffer, conn: number): SafeMessage {
    const payload = this.secretsOf(conn).maskBytes(original);
    return seal({ payload, line: describeBinary(payload), redacted: payload !== original });
  }

  /** Makes the redactor for one direction of a dump, whose secrets may be split between two reads. */
  byteStream(conn: number): (chunk: Buffer) => Safe<Buffer> {
    const known = this.secretsOf(conn);
    let before = "";
    return (chunk) => {
      if (known.empty) return seal(chunk);
      const masked = known.maskBytes(chunk, chunk.at(-1) !== LF, before);
      const lineStart = chunk.lastIndexOf(LF) + 1;
      const tail = chunk.toString("latin1", Math.max(lineStart, chunk.length - MAX_CONTEXT_LENGTH));
      before = (lineStart > 0 ? tail : before + tail).slice(-MAX_CONTEXT_LENGTH);
      return seal(masked);
    };
  }

  /** A raw stream's stdout is the data itself, and is never changed. */
  rawOutput(bytes: Buffer): Safe<Buffer> {
    return seal(bytes);
  }
}

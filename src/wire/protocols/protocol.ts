import type { ReplyRule } from "./replies.ts";
import type { SecretReader } from "./secrets.ts";

/** One exchange of a STARTTLS dialogue. */
export interface Step {
  send?: string;
  /** The line that ends the server's answer. */
  until: RegExp;
  /** What that line must be to go on. */
  accept: RegExp;
}

/** What --protocol knows. Each protocol has a file beside this one, and a line in index.ts. */
export interface Protocol {
  crlf: boolean;
  encoding: string;
  port: number;
  tlsPort: number;
  replies: ReplyRule[];
  /** Its servers drop a client that half-closes, so the end of input waits for this much silence. */
  replyWaitMs?: number;
  /** What Tab completes. */
  verbs: string[];
  /** Makes a reader for one connection. */
  secrets(): SecretReader;
  starttls?: Step[];
}

/** What the protocols of requests and replies have in common. */
export const REQUEST_REPLY = {
  crlf: true,
  encoding: "utf8",
  replies: [],
  replyWaitMs: 2000,
} satisfies Partial<Protocol>;

export function words(text: string): string[] {
  return text.trim().split(/\s+/);
}

export function code(accept: RegExp, send?: string): Step {
  return { send, until: /^[2-5]\d\d(?: |$)/, accept };
}

import type { Safe } from "../wire/secrets/safe.ts";
import type { Recording, Settings } from "./settings.ts";

/** A page on its way to a consumer. See page.ts. */
export interface PageMessage {
  type: "page";
  id: number;
  length: number;
  buffer?: SharedArrayBuffer;
}

/** The consumer is done with its oldest page, and that is its credit for another. */
export interface CreditMessage {
  type: "credit";
}

export type FeedMessage = PageMessage | { type: "feed-end" };

export type Post<Message> = (message: Message) => void;

export type StdinKind = "prompt" | "terminal" | "pipe" | "file" | "unused";

export interface NetworkStart {
  type: "start";
  settings: Settings;
  stdin: StdinKind;
  /** Raw bytes may be written to stdout at once: it has no reader to wait for, and no message must come between. */
  directOutput: boolean;
  screenLag: SharedArrayBuffer;
  transcript?: { port: MessagePort; lag: SharedArrayBuffer };
}

/** What the user asks for at the prompt. */
export type PromptRequest =
  | { type: "line"; text: string }
  | { type: "secret"; text: string }
  | { type: "hex"; bytes: Uint8Array }
  | { type: "telnet"; name: string; bytes: Uint8Array }
  | { type: "file"; lines: string[] }
  | { type: "status" }
  | { type: "starttls" }
  | { type: "crlf" }
  | { type: "login"; user: string; password: string | undefined }
  | { type: "reconnect" };

/** Pages from the terminal hold stdin's bytes. */
export type ToNetwork =
  | NetworkStart
  | PromptRequest
  | FeedMessage
  | CreditMessage
  /** stdin cannot be read, so there is no input, and no end of it to pass on. */
  | { type: "no-stdin" }
  /** `readerLeft` says that whoever ran confab has gone, and wants no more of it. */
  | { type: "stop"; readerLeft?: boolean };

export type FromNetwork =
  | FeedMessage
  | CreditMessage
  /** Input is welcome: the connection is up and the startup script is through. */
  | { type: "ready" }
  /** There is no peer yet, but the prompt is of use: a listener is up, or a reconnect is pending. */
  | { type: "waiting" }
  /** Answers each "line", in order, with the form that the history may keep. An empty one is not kept. */
  | { type: "entered"; masked: Safe<string> }
  /** The peer has begun, or has stopped, asking for a password. */
  | { type: "password-prompt"; asking: boolean }
  /** Overtakes the backlog, unlike an event. */
  | { type: "tell"; text: Safe<string>; warning: boolean }
  | { type: "closed"; exitCode: number };

export interface TranscriptStart {
  recording: Recording;
  port: MessagePort;
  lag: SharedArrayBuffer;
}

export type ToTranscript = ({ type: "start" } & TranscriptStart) | { type: "finish" };

export type FromTranscript =
  | { type: "opened" }
  | { type: "refused"; message: string }
  | { type: "warning"; text: string }
  /** What was written may not have reached the disk, and cannot be written again. */
  | { type: "unsynced"; path: string; why: string }
  /** Everything is written, or will never be; the lag says which. */
  | { type: "finished" };

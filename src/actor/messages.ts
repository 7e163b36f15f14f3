// Every message that passes between confab's threads. The main thread has the terminal and the supervisor, and it talks
// to two workers: the network and the transcript. Each `To...` and `From...` type is one direction of one such link.
//
// Bulk data does not travel in messages. It is written to pages of shared memory, which a message lends (see feed.ts).

import type { Safe } from "../wire/secrets/safe.ts";
import type { Recording, Settings } from "./settings.ts";

/** Lends a page to a consumer. See page.ts. */
export interface PageMessage {
  type: "page";
  id: number;
  /** How many of its bytes are in use. */
  length: number;
  /** The page's memory. It is left out if the consumer already has it under this `id`. */
  buffer?: SharedArrayBuffer;
}

/** The consumer is done with its oldest page, so the producer may lend it another. */
export interface CreditMessage {
  type: "credit";
}

/** What a producer sends: pages, and at last word that there are no more. */
export type FeedMessage = PageMessage | { type: "feed-end" };

/** Sends a message to another thread. */
export type Post<Message> = (message: Message) => void;

/** How a run reads stdin. "prompt" is a terminal with confab's line editor, and "terminal" is one without it. */
export type StdinKind = "prompt" | "terminal" | "pipe" | "file" | "unused";

/** The first message to the network worker. */
export interface NetworkStart {
  type: "start";
  settings: Settings;
  stdin: StdinKind;
  /** The worker may write raw bytes to stdout itself: there is no reader to wait for, and nothing to put in between. */
  directOutput: boolean;
  /** The memory of the `LagCounter` that says how many lines the screen is behind. */
  screenLag: SharedArrayBuffer;
  /** The channel to the transcript worker, and the memory of its `LagCounter`. It is absent if nothing is recorded. */
  transcript?: { port: MessagePort; lag: SharedArrayBuffer };
}

/** What the user asks for at the prompt: a typed line, or a command of terminal/prompt/commands.ts. */
export type PromptRequest =
  | { type: "line"; text: string }
  /** A line that is sent as it is, but is shown and recorded as stars. */
  | { type: "secret"; text: string }
  | { type: "hex"; bytes: Uint8Array }
  | { type: "telnet"; name: string; bytes: Uint8Array }
  | { type: "file"; lines: string[] }
  | { type: "status" }
  | { type: "starttls" }
  /** Switches the ending of sent lines to CR LF, or back. */
  | { type: "crlf" }
  | { type: "login"; user: string; password: string | undefined }
  | { type: "reconnect" };

/** The pages here hold stdin's bytes, and the credit is for the screen's pages. */
export type ToNetwork =
  | NetworkStart
  | PromptRequest
  | FeedMessage
  | CreditMessage
  /** stdin cannot be read, so there is no input, and no end of it to pass on. */
  | { type: "no-stdin" }
  /** `readerLeft` says that whoever ran confab has gone, and wants no more of it. */
  | { type: "stop"; readerLeft?: boolean };

/** The pages here hold the screen's events, and the credit is for stdin's pages. */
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
  /** A notice that is shown at once. An event in a page would wait behind the screen's backlog. */
  | { type: "tell"; text: Safe<string>; warning: boolean }
  /** The conversation is over. The screen may still have pages to come. */
  | { type: "closed"; exitCode: number };

/** What the transcript worker starts with. Its events come straight from the network worker, through `port`. */
export interface TranscriptStart {
  recording: Recording;
  port: MessagePort;
  lag: SharedArrayBuffer;
}

export type ToTranscript = ({ type: "start" } & TranscriptStart) | { type: "finish" };

export type FromTranscript =
  /** The files are open, so the conversation may begin. */
  | { type: "opened" }
  /** A file cannot be opened, so the run must not begin. */
  | { type: "refused"; message: string }
  | { type: "warning"; text: string }
  /** What was written may not have reached the disk, and cannot be written again. */
  | { type: "unsynced"; path: string; why: string }
  /** The worker will write no more. Its `LagCounter` says whether any events were left unwritten. */
  | { type: "finished" };

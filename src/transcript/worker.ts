// The entry point of the thread that writes the transcript and the dumps. It has a thread to itself so that it may
// block on a slow disk: neither the connection nor the screen waits for it.
import { FeedReader, LagCounter } from "../actor/feed.ts";
import type { FeedMessage, FromTranscript, ToTranscript, TranscriptStart } from "../actor/messages.ts";
import { Failure } from "../base/failure.ts";
import { Recorder } from "./recorder.ts";

declare const self: Worker;

let recorder: Recorder | undefined;

/** Sends a message to the main thread. */
function report(message: FromTranscript): void {
  self.postMessage(message);
}

/** Opens the files, and records the events that the network worker sends on `port`, until they end. */
async function start({ recording, port, lag }: TranscriptStart): Promise<void> {
  const feed = new FeedReader((message) => port.postMessage(message));
  try {
    recorder = new Recorder(recording, feed, new LagCounter(lag), report);
  } catch (error) {
    if (!(error instanceof Failure)) throw error;
    report({ type: "refused", message: error.message });
    return;
  }

  port.addEventListener("message", (event) => {
    feed.receive((event as MessageEvent<FeedMessage>).data);
    recorder?.wake();
  });
  port.start();
  report({ type: "opened" });

  await recorder.run();
  report({ type: "finished" });
}

self.onmessage = ({ data }: MessageEvent<ToTranscript>): void => {
  if (data.type === "start") void start(data);
  else recorder?.finish();
};

// The transcript worker. It may block on its disk for as long as it likes: nothing waits for it.
import { FeedReader, LagCounter } from "../actor/feed.ts";
import type { FeedMessage, FromTranscript, ToTranscript, TranscriptStart } from "../actor/messages.ts";
import { Failure } from "../base/failure.ts";
import { Recorder } from "./recorder.ts";

declare const self: Worker;

let recorder: Recorder | undefined;

function report(message: FromTranscript): void {
  self.postMessage(message);
}

async function start({ recording, port, lag }: TranscriptStart): Promise<void> {
  const inbox = new FeedReader((message) => port.postMessage(message));
  try {
    recorder = new Recorder(recording, inbox, new LagCounter(lag), report);
  } catch (error) {
    if (!(error instanceof Failure)) throw error;
    return report({ type: "refused", message: error.message });
  }
  port.addEventListener("message", (event) => {
    inbox.receive((event as MessageEvent<FeedMessage>).data);
    recorder?.received();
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

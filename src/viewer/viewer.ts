import { type FileHandle, open, stat } from "node:fs/promises";
import type { Diagnostics } from "../output/diagnostics.ts";
import { leadOf, Renderer } from "../output/render.ts";
import { stdout } from "../output/stdio.ts";
import { errorCode, localFailure, reason } from "../wire/failure.ts";
import { ByteSink } from "../wire/text/byte-sink.ts";
import { UTF8 } from "../wire/text/encoding.ts";
import { LineSplitter } from "../wire/text/lines.ts";
import { chomp, linesOf, type Run } from "../wire/text/run.ts";
import { UnicodeStream } from "../wire/text/unicode-stream.ts";
import { TranscriptReader } from "./reader.ts";

/** A longer line of a transcript is reported as damaged. */
const MAX_RECORD_BYTES = 128 << 20;
const FOLLOW_POLL_MS = 100;

export interface ViewOptions {
  path: string;
  follow: boolean;
  showTimes: boolean;
  hide: RegExp[];
}

/** Prints a transcript as the conversation looked. */
export async function view(options: ViewOptions, diagnostics: Diagnostics): Promise<void> {
  try {
    if (options.path === "-") await printAll(process.stdin, options, diagnostics);
    else {
      // Under --follow the chunks end only when another file has taken the path.
      do await printAll(chunksOf(options), options, diagnostics);
      while (options.follow && !stdout.error);
    }
  } catch (error) {
    throw localFailure(`cannot read transcript ${options.path}: ${reason(error)}`);
  }
  if (stdout.error && errorCode(stdout.error) !== "EPIPE")
    throw localFailure(`cannot write to stdout: ${reason(stdout.error)}`);
}

async function printAll(
  chunks: AsyncIterable<Buffer>,
  { path, showTimes, hide }: ViewOptions,
  diagnostics: Diagnostics,
): Promise<void> {
  const unicode = new UnicodeStream();
  const splitter = new LineSplitter(MAX_RECORD_BYTES, UTF8);
  const reader = new TranscriptReader();
  const renderer = new Renderer(stdout.isTerminal);
  const output = new ByteSink();
  let number = 1;
  const print = async (run: Run): Promise<void> => {
    for (const record of linesOf(run)) {
      const line = reader.read(record);
      if (line === "damaged") {
        await stdout.write(output.take());
        diagnostics.say("warn", `${path === "-" ? "stdin" : path}: line ${number} is damaged, and was skipped`);
        await diagnostics.flushed();
      } else if (line && !("<>".includes(line.mark) && hide.some((pattern) => pattern.test(chomp(line.text))))) {
        output.text(renderer.line(leadOf(showTimes ? line.time : undefined, line.conn), line.mark, chomp(line.text)));
      }
      if (record.endsWith("\n")) number++;
    }
    await stdout.write(output.take());
  };
  for await (const chunk of chunks) {
    await print(splitter.push(unicode.push(chunk)));
    if (stdout.error) return;
  }
  await print(splitter.push(unicode.flush()));
  await print(splitter.flush());
}

async function* chunksOf({ path, follow }: ViewOptions): AsyncGenerator<Buffer> {
  await using file = await open(path);
  const buffer = Buffer.allocUnsafe(1 << 16);
  for (let total = 0, lastRound = !follow; ; ) {
    const { bytesRead } = await file.read(buffer, 0, buffer.length, null);
    total += bytesRead;
    if (bytesRead > 0) yield buffer.subarray(0, bytesRead);
    else if (lastRound) return;
    else {
      await Bun.sleep(FOLLOW_POLL_MS);
      lastRound = await replaced(file, path, total);
    }
  }
}

async function replaced(file: FileHandle, path: string, bytesRead: number): Promise<boolean> {
  const current = await stat(path).catch(() => undefined);
  return current?.isFile() === true && (current.ino !== (await file.stat()).ino || current.size < bytesRead);
}

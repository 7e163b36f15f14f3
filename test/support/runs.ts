import fc from "fast-check";
import { ByteSink } from "../../src/text/byte-sink.ts";
import { runOf } from "../../src/text/run.ts";

const unit = fc.oneof(
  fc.constantFrom("plain text ", ...'\n\r\t\x1b\0\x7f\x9b"\\é😀\ue000\u0378'),
  fc.string({ unit: "binary", maxLength: 1 }),
);

/** Lines as a peer might send them, with and without a newline. */
export const peerLines = fc.array(
  fc.tuple(fc.string({ unit }), fc.constantFrom("\n", "\r\n", "")).map(([text, end]) => text.replace(/\n+$/, "") + end),
  { minLength: 1 },
);

/** Takes lines through a formatter of runs that stops at a budget, and joins what it wrote. */
export function formatted(lines, format) {
  const [run, sink] = [Buffer.concat(runOf(lines).parts), new ByteSink()];
  const pieces = [];
  for (let at = 0; at < run.length; pieces.push(Buffer.from(sink.take()))) at = format(run, at, sink);
  return Buffer.concat(pieces).toString();
}

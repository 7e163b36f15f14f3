import { chomp } from "../../text/run.ts";
import { MASK } from "../secrets/spans.ts";
import { escapeTemplate } from "./template.ts";

/** An unterminated line this long was cut at the default --max-line-length. */
const CUT_BYTES = 65_532;

interface Line {
  byClient: boolean;
  /** With its ending. */
  line: string;
  masked: boolean;
}

export type Said = Line | "tls";

/** A recorded conversation as a script that holds as a check, and against itself as a mock. */
export function scriptOf(recorded: Said[]): string[] {
  const said = withoutPings(recorded);
  const lines = said.filter((each) => each !== "tls");
  const ended = lines.filter(({ line }) => line !== chomp(line));
  const crlf = (ended.find(({ byClient }) => byClient) ?? ended[0])?.line.endsWith("\r\n") === true;
  const steps = [
    ...(said[0] === "tls" ? ["# Play this with --tls."] : []),
    ...(said.length < recorded.length
      ? ["# Play this with --protocol irc, which answers the PINGs that are left out."]
      : []),
    ...(crlf ? ["* crlf"] : []),
  ];
  let secrets = 0;
  let inCutLine = false;
  for (const each of said[0] === "tls" ? said.slice(1) : said) {
    if (each === "tls") {
      steps.push("* starttls");
      continue;
    }
    const { byClient, line, masked } = each;
    const unterminated = line === chomp(line);
    const cut = !byClient && unterminated && Buffer.byteLength(line) >= CUT_BYTES;
    const isRest = !byClient && inCutLine;
    if (!byClient) inCutLine = cut;
    if (isRest) continue;
    // A CR before the line ending would be taken for a part of that.
    const whole = crlf ? chomp(line) : chomp(line).replace(/\r+$/, "");
    const kept = byClient ? whole : whole.replace(/\r+(?=(?:\*{8}|\n|\r)+$)/g, "\n");
    const pieces = (masked ? kept.split(MASK) : [kept]).flatMap((piece) => (byClient ? piece : piece.split("\n")));
    if (!byClient && (cut || whole !== chomp(line))) pieces.push("");
    const gap = (): string => (byClient ? `{{$SECRET_${++secrets}}}` : "...");
    const text = pieces.map((piece, index) =>
      index < pieces.length - 1 ? beforeGap(piece) + gap() : escapeTemplate(piece),
    );
    // Where no line has an ending, each was a datagram or a message.
    const dash = unterminated && !cut && (ended.length > 0 || lines.length === 1);
    steps.push(`${byClient ? ">" : "<"}${dash ? "-" : ""} ${text.join("")}`.replace(/^(\S+) $/, "$1"));
  }
  return steps;
}

/** A dot just before `...` would be read as a part of it. */
function beforeGap(text: string): string {
  return escapeTemplate(`${text}x`).slice(0, -1).replace(/\.+$/, '{{"$&"}}');
}

/** A PING comes when it likes, so it and its answer cannot be steps. */
function withoutPings(said: Said[]): Said[] {
  const argumentsOf = (each: Said, byClient: boolean, verb: string): string | undefined =>
    each !== "tls" && each.byClient === byClient
      ? new RegExp(`^(?::\\S+ )?${verb} (.+)`).exec(chomp(each.line))?.[1]
      : undefined;
  const pongs = new Set(said.map((each) => argumentsOf(each, true, "PONG")));
  const answered = new Set(
    said.flatMap((each) => argumentsOf(each, false, "PING") ?? []).filter((text) => pongs.has(text)),
  );
  const isIrc = said.some((each) => argumentsOf(each, true, "NICK"));
  return said.filter(
    (each) => !isIrc || !answered.has(argumentsOf(each, false, "PING") ?? argumentsOf(each, true, "PONG") ?? ""),
  );
}

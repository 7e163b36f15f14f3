// Writes a recorded conversation as a script that holds as a check, and against itself as a mock.
import { localFailure } from "../../base/failure.ts";
import { describedBinary } from "../../base/units.ts";
import { UTF8 } from "../../text/encoding.ts";
import { chomp } from "../../text/run.ts";
import { PROTOCOLS } from "../protocols/index.ts";
import { Replier } from "../protocols/replies.ts";
import { MASK } from "../secrets/spans.ts";
import { ENDINGS } from "./parse.ts";
import { escapeTemplate } from "./template.ts";

/** An unterminated line this long was cut at the default --max-line-length. */
const CUT_BYTES = 65_532;

export interface SaidText {
  byClient: boolean;
  /** With its ending; or a whole message. */
  line: string;
  masked: boolean;
  /** Its line goes on in a later event. */
  partial?: boolean;
  binary?: Buffer;
}

export type Said = SaidText | "tls";

export interface Recorded {
  /** It was made on a WebSocket. */
  messages?: boolean;
  encoding?: string;
  /** Some line was read in a fallback encoding. */
  fallback?: boolean;
}

/** Throws if the script would say something else than was said. */
export function scriptOf(recorded: Said[], { messages = false, encoding, fallback }: Recorded = {}): string[] {
  const unanswered = withoutPings(recorded);
  const said = messages ? unanswered : withCutsJoined(unanswered);
  const lines = said.filter((each) => each !== "tls");
  const spoilt = messages ? undefined : lines.find(({ line }) => line.includes("\ufffd"));
  if (spoilt)
    throw localFailure(
      `the ${spoilt.byClient ? "client" : "server"} sent bytes that are not UTF-8, and the transcript has U+FFFD in their place; record again with -E latin1, which keeps every byte`,
    );
  if (fallback)
    throw localFailure(
      "some lines were not UTF-8, and the transcript does not say which; record again with -E latin1, which keeps every byte",
    );
  const endings = new Set(lines.map(({ line }) => endingOf(line)));
  const endsInCr = lines.slice(0, -1).some(({ line }) => endingOf(line) === "\r") && !messages;
  const flags = [
    said[0] === "tls" && "--tls",
    unanswered.length < recorded.length && "--protocol irc, which answers the PINGs that are left out",
    encoding && `-E ${encoding}`,
    endsInCr && (endings.has("\n") || endings.has("\r\n") ? "--eol any" : "--eol cr"),
  ];
  const steps = flags.flatMap((flag) => (flag ? `# Play this with ${flag}.` : []));
  if (messages) steps.push("* whole-messages");
  // Where no line has an ending, each was a datagram.
  const isStream = !messages && (lines.length === 1 || lines.some(({ line, partial }) => partial || endingOf(line)));
  let ending = unanswered.length < recorded.length ? undefined : "\n";
  let secrets = 0;
  for (const each of said[0] === "tls" ? said.slice(1) : said) {
    if (each === "tls") {
      steps.push("* starttls");
      continue;
    }
    const own = messages ? "" : endingOf(each.line);
    if (own && own !== ending) steps.push(`* ${[...ENDINGS].find(([, text]) => text === own)?.[0]}`);
    ending = own || ending;
    const gap = (): string => (each.byClient ? `{{$SECRET_${++secrets}}}` : "...");
    const text = templateOf(each, each.line.slice(0, each.line.length - own.length), gap, messages);
    steps.push(`${each.byClient ? ">" : "<"}${isStream && !own ? "-" : ""}${text && ` ${text}`}`);
  }
  return steps;
}

function endingOf(line: string): string {
  return line.slice(chomp(line).length);
}

function templateOf({ masked, binary }: SaidText, text: string, gap: () => string, messages: boolean): string {
  if (binary) return describedBinary(text) ? text : `{{hex "${binary.toHex()}"}}`;
  if (messages && describedBinary(text))
    throw localFailure("a text message reads just as a binary one is shown, and a script could not tell them apart");
  const pieces = masked ? text.split(MASK) : [text];
  return pieces
    .map((piece, index) => (index < pieces.length - 1 ? beforeGap(piece) + gap() : escapeTemplate(piece)))
    .join("");
}

/** A dot just before `...` would be read as a part of it. */
function beforeGap(text: string): string {
  return escapeTemplate(`${text}x`).slice(0, -1).replace(/\.+$/, '{{"$&"}}');
}

function withCutsJoined(said: Said[]): Said[] {
  const joined: Said[] = [];
  const open = new Map<boolean, SaidText>();
  for (const each of said) {
    const start = each !== "tls" && open.get(each.byClient);
    const whole = start
      ? Object.assign(start, { line: start.line + each.line, masked: start.masked || each.masked })
      : each === "tls"
        ? each
        : { ...each };
    if (!start) joined.push(whole);
    if (each === "tls" || whole === "tls") continue;
    if (!each.line.endsWith("\n") && Buffer.byteLength(each.line) >= CUT_BYTES) open.set(each.byClient, whole);
    else open.delete(each.byClient);
  }
  return joined;
}

/** A PING comes when it likes, so it and its answer cannot be steps. */
function withoutPings(said: Said[]): Said[] {
  const lines = said.filter((each) => each !== "tls");
  const replier = new Replier(PROTOCOLS.irc.replies, UTF8, () => {});
  const answers = new Map(
    lines.flatMap((each) =>
      each.byClient ? [] : replier.repliesTo(chomp(each.line)).map((reply) => [each, `${reply}`] as const),
    ),
  );
  const expected = new Set(answers.values());
  const isAnswer = (each: SaidText): boolean => each.byClient && expected.has(chomp(each.line));
  const isIrc = lines.some((each) => isAnswer(each) || (each.byClient && /^NICK /i.test(each.line)));
  // Under --protocol irc no step sees a PING, and every one is answered.
  return said.filter(
    (each) =>
      each === "tls" ||
      !isIrc ||
      !(answers.has(each) || isAnswer(each) || (each.byClient && answers.size > 0 && /^PONG\b/i.test(each.line))),
  );
}

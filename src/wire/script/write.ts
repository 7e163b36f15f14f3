// Turns a recorded conversation into a script, for `confab view --as-script`. It must work both ways: as a check
// of the server that was recorded, and as a mock that stands in for that server.

import { localFailure } from "../../base/failure.ts";
import { parseBinaryDescription } from "../../base/units.ts";
import { UTF8 } from "../../text/encoding.ts";
import { chomp } from "../../text/run.ts";
import { PROTOCOLS } from "../protocols/index.ts";
import { Replier } from "../protocols/replies.ts";
import { MASK } from "../secrets/spans.ts";
import { ENDINGS } from "./parse.ts";
import { escapeTemplate } from "./template.ts";

/**
 * A line of at least this size that has no ending is taken to have been cut at the default --max-line-length. That is
 * 65,535 bytes, and a cut comes up to three bytes earlier so as not to split a character.
 */
const MIN_CUT_LINE_BYTES = 65_532;

/** One line or message of a recording. */
export interface SaidText {
  /** The client sent it. Otherwise the server did. */
  byClient: boolean;
  /** A line with its ending, or a whole message. */
  line: string;
  /** A secret was masked in the line, so the masks in it are not the peer's own stars. */
  masked: boolean;
  /** The line had not ended yet, as with a prompt, and goes on in a later event. */
  partial?: boolean;
  /** The bytes of a binary message, which `line` only describes. */
  binary?: Buffer;
}

/** One event of a recording: something that was said, or the start of TLS. */
export type Said = SaidText | "tls";

/** What is known of a recording as a whole. */
export interface Recorded {
  /** The connection was a WebSocket, so each text is a message. */
  messages?: boolean;
  /** The encoding that was named with -E. */
  encoding?: string;
  /** Some line was not UTF-8, and was read in the second encoding of a pair such as utf8-latin1. */
  fallback?: boolean;
}

/** Returns the lines of the script. It throws a failure if the script could not say exactly what was said. */
export function scriptFromRecording(
  recorded: Said[],
  { messages = false, encoding, fallback }: Recorded = {},
): string[] {
  const kept = withoutIrcPings(recorded);
  const hadPings = kept.length < recorded.length;
  const said = messages ? kept : withCutLinesJoined(kept);
  const texts = textsIn(said);

  if (!messages) refuseLostBytes(texts);
  if (fallback) {
    throw localFailure(
      "some lines were not UTF-8, and the transcript does not say which; record again with -E latin1, which keeps every byte",
    );
  }

  // TLS from the very start is an option of the connection, and not a step.
  const startsWithTls = said[0] === "tls";
  const eolOption = messages ? undefined : eolOptionFor(texts);
  const options: string[] = [];
  if (startsWithTls) options.push("--tls");
  if (hadPings) options.push("--protocol irc, which answers the PINGs that are left out");
  if (encoding) options.push(`-E ${encoding}`);
  if (eolOption) options.push(eolOption);
  const advice = options.map((option) => `# Play this with ${option}.`);

  // Lines end in LF by default. But --protocol changes that default, so such a script always names its ending.
  const defaultEnding = hadPings ? undefined : "\n";
  return [...advice, ...stepsOf(startsWithTls ? said.slice(1) : said, messages, defaultEnding)];
}

/** Writes a step for each event, and a directive wherever the line ending changes. `messages` means a WebSocket. */
function stepsOf(said: Said[], messages: boolean, defaultEnding: string | undefined): string[] {
  const steps = messages ? ["* whole-messages"] : [];
  const isStream = !messages && looksLikeStream(textsIn(said));
  let currentEnding = defaultEnding;

  // A masked secret is lost. The client must get it from the environment, and from the server any text will do.
  let secretCount = 0;
  const nextVariable = (): string => {
    secretCount++;
    return `{{$SECRET_${secretCount}}}`;
  };
  const wildcard = (): string => "...";

  for (const event of said) {
    if (event === "tls") {
      steps.push("* starttls");
      continue;
    }

    const ending = messages ? "" : endingOf(event.line);
    if (ending && ending !== currentEnding) {
      steps.push(directiveFor(ending));
      currentEnding = ending;
    }

    const text = event.line.slice(0, event.line.length - ending.length);
    const template = templateOf(event, text, event.byClient ? nextVariable : wildcard, messages);
    const arrow = event.byClient ? ">" : "<";
    const mark = isStream && !ending ? `${arrow}-` : arrow;
    steps.push(template ? `${mark} ${template}` : mark);
  }
  return steps;
}

function textsIn(said: Said[]): SaidText[] {
  return said.filter((event) => event !== "tls");
}

function endingOf(line: string): string {
  return line.slice(chomp(line).length);
}

function directiveFor(ending: string): string {
  const name = [...ENDINGS.keys()].find((each) => ENDINGS.get(each) === ending);
  return `* ${name}`;
}

/** If there are several texts, and none has an ending or is a part of a line, then each of them was a datagram. */
function looksLikeStream(texts: SaidText[]): boolean {
  return texts.length === 1 || texts.some(({ line, partial }) => partial || endingOf(line));
}

function refuseLostBytes(texts: SaidText[]): void {
  const damaged = texts.find(({ line }) => line.includes("\ufffd"));
  if (!damaged) return;
  throw localFailure(
    `the ${damaged.byClient ? "client" : "server"} sent bytes that are not UTF-8, and the transcript has U+FFFD in their place; record again with -E latin1, which keeps every byte`,
  );
}

/** The --eol that is needed if a lone CR ends a line. The last line does not count, as its LF may not have come. */
function eolOptionFor(texts: SaidText[]): string | undefined {
  const endings = texts.map(({ line }) => endingOf(line));
  if (!endings.slice(0, -1).includes("\r")) return undefined;
  return endings.includes("\n") || endings.includes("\r\n") ? "--eol any" : "--eol cr";
}

/** Writes `text` as a step's template, with what `placeholder` returns for each mask. `messages` means a WebSocket. */
function templateOf({ masked, binary }: SaidText, text: string, placeholder: () => string, messages: boolean): string {
  // A step of the form "[binary, 2 bytes] 00 ff" stands for that binary message, provided that it shows every byte.
  if (binary) return parseBinaryDescription(text) ? text : `{{hex "${binary.toHex()}"}}`;
  if (messages && parseBinaryDescription(text)) {
    throw localFailure("a text message reads just as a binary one is shown, and a script could not tell them apart");
  }

  const pieces = masked ? text.split(MASK) : [text];
  const lastPiece = pieces.pop() ?? "";
  let template = "";
  for (const piece of pieces) template += escapeBeforePlaceholder(piece) + placeholder();
  return template + escapeTemplate(lastPiece);
}

function escapeBeforePlaceholder(text: string): string {
  // White space needs quoting only at the end of a step. The extra letter keeps it from being taken for that here.
  const escaped = escapeTemplate(`${text}x`).slice(0, -1);
  // A dot just before `...` would be read as a part of the wildcard.
  return escaped.replace(/\.+$/, '{{"$&"}}');
}

/** Puts each line that --max-line-length cut into pieces together again, in the place of its first piece. */
function withCutLinesJoined(said: Said[]): Said[] {
  const joined: Said[] = [];
  // For each side, the line whose latest piece was cut. The other side may speak between two pieces.
  const unfinished = new Map<SaidText["byClient"], SaidText>();

  for (const event of said) {
    if (event === "tls") {
      joined.push(event);
      continue;
    }

    let whole = unfinished.get(event.byClient);
    if (whole) {
      whole.line += event.line;
      whole.masked ||= event.masked;
    } else {
      whole = { ...event };
      joined.push(whole);
    }

    const wasCut = !event.line.endsWith("\n") && Buffer.byteLength(event.line) >= MIN_CUT_LINE_BYTES;
    if (wasCut) unfinished.set(event.byClient, whole);
    else unfinished.delete(event.byClient);
  }
  return joined;
}

/**
 * An IRC server sends a PING whenever it likes, so neither the PING nor its PONG can be a step. Under --protocol irc,
 * confab answers every PING by itself, and no step sees one. A recording that does not look like IRC is left as it is.
 */
function withoutIrcPings(said: Said[]): Said[] {
  const texts = textsIn(said);
  const replier = new Replier(PROTOCOLS.irc.replies, UTF8, () => {});
  const pongByPing = new Map<SaidText, string>();
  for (const text of texts) {
    if (text.byClient) continue;
    for (const reply of replier.repliesTo(chomp(text.line))) pongByPing.set(text, `${reply}`);
  }

  const expectedPongs = new Set(pongByPing.values());
  const isExpectedPong = ({ byClient, line }: SaidText): boolean => byClient && expectedPongs.has(chomp(line));
  const setsNick = ({ byClient, line }: SaidText): boolean => byClient && /^NICK /i.test(line);
  const isIrc = texts.some((text) => isExpectedPong(text) || setsNick(text));
  if (!isIrc || pongByPing.size === 0) return said;

  // The client that was recorded may have worded its PONG differently from confab.
  const isPong = (text: SaidText): boolean => isExpectedPong(text) || (text.byClient && /^PONG\b/i.test(text.line));
  return said.filter((event) => event === "tls" || !(pongByPing.has(event) || isPong(event)));
}

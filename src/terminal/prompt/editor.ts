// The line editor, with the keys of readline's Emacs mode. It is pure: a state and a key give the next state.
//
// The words are readline's too. To "kill" text is to cut it, so that Ctrl-Y can paste it. The cursor moves by
// graphemes, which are what the user sees as single characters, such as a letter with its accent.

/** Made on first use, so that a run which never needs it does not pay for it. */
let segmenter: Intl.Segmenter | undefined;

function segments(text: string): Intl.Segments {
  segmenter ??= new Intl.Segmenter();
  return segmenter.segment(text);
}

/** Splits text into graphemes. ASCII takes a quick way, in which each character is one. */
export function graphemes(text: string): string[] {
  return /^[\0-\x7f]*$/.test(text) ? [...text] : Array.from(segments(text), ({ segment }) => segment);
}

/** The start of the grapheme that ends at, or runs through, `index`. */
export function boundaryBefore(text: string, index: number): number {
  return segments(text).containing(index - 1)?.index ?? 0;
}

/** The end of the grapheme that starts at, or runs through, `index`. */
export function boundaryAfter(text: string, index: number): number {
  const found = segments(text).containing(index);
  return found ? found.index + found.segment.length : text.length;
}

/** The longest line, in UTF-16 units. It bounds the memory and the work of a key, and is far beyond any typing. */
export const MAX_INPUT_LENGTH = 1 << 20;

export interface EditorState {
  text: string;
  /** An index into `text`. */
  cursor: number;
  /** The text that Ctrl-Y pastes. */
  killed: string;
  /** The last key was a kill, so the next one adds to `killed`. */
  killing: boolean;
  /** How far back in the history the text is from; 0 is the user's own draft. */
  recalled: number;
  /** What the user had typed before going back in the history. */
  draft: string;
  /** Set during a Ctrl-R search. `from` is the state before it, to which Ctrl-G goes back. */
  search?: { query: string; found: boolean; from: EditorState };
}

export const EMPTY: EditorState = { text: "", cursor: 0, killed: "", killing: false, recalled: 0, draft: "" };

/** Oldest first. */
type HistoryLines = readonly { text: string }[];
/** Gives the index to which a key moves the cursor, or up to which it deletes. */
type Motion = (state: EditorState) => number;

const WORD = /[\p{L}\p{N}\p{M}_]/u;
const NOT_SPACE = /\S/;

const left: Motion = ({ text, cursor }) => boundaryBefore(text, cursor);
const right: Motion = ({ text, cursor }) => boundaryAfter(text, cursor);
const start: Motion = () => 0;
const end: Motion = ({ text }) => text.length;

/** Repeats `step` over whatever is not a word, and then over one word. `word` matches the characters of a word. */
function overWord(step: Motion, word: RegExp): Motion {
  return (state) => {
    let cursor = state.cursor;
    let inWord = false;
    for (;;) {
      const next = step({ ...state, cursor });
      const isWord = word.test(state.text.slice(Math.min(cursor, next), Math.max(cursor, next)));
      if (next === cursor || (inWord && !isWord)) return cursor;
      inWord = isWord;
      cursor = next;
    }
  };
}

const wordLeft = overWord(left, WORD);
const wordRight = overWord(right, WORD);

const MOTIONS: Record<string, Motion> = {
  left,
  right,
  home: start,
  end,
  "alt-home": start,
  "alt-end": end,
  "ctrl-b": left,
  "ctrl-f": right,
  "ctrl-a": start,
  "ctrl-e": end,
  "alt-b": wordLeft,
  "alt-f": wordRight,
  "alt-left": wordLeft,
  "alt-right": wordRight,
};
const DELETIONS: Record<string, Motion> = { backspace: left, delete: right, "ctrl-d": right };
const KILLS: Record<string, Motion> = {
  "ctrl-k": end,
  "ctrl-u": start,
  "ctrl-w": overWord(left, NOT_SPACE),
  "alt-backspace": wordLeft,
  "alt-d": wordRight,
  "alt-delete": wordRight,
};
/** How many lines further back in the history each key goes. */
const RECALLS: Record<string, number> = { up: 1, "ctrl-p": 1, down: -1, "ctrl-n": -1 };

/** Inserts text at the cursor, or adds it to the query of a search. */
export function typeText(state: EditorState, text: string, history: HistoryLines): EditorState {
  if (state.search) return searchFor(state, state.search.query + text, Math.max(1, state.recalled), history);
  return replace({ ...state, killing: false }, state.cursor, text);
}

/** Applies a key, named as in keys.ts. A key with no meaning here only ends a search or a run of kills. */
export function pressKey(current: EditorState, name: string, history: HistoryLines): EditorState {
  const { search } = current;
  if (search && name === "ctrl-r") return searchFor(current, search.query, current.recalled + 1, history);
  if (search && name === "backspace") {
    return searchFor(current, search.query.slice(0, boundaryBefore(search.query, search.query.length)), 1, history);
  }
  if (search && name === "ctrl-g") return search.from;

  // Any other key takes what the search found, and acts on it.
  const state = { ...current, search: undefined, killing: false };
  const motion = MOTIONS[name];
  if (motion) return { ...state, cursor: motion(state) };
  const deletion = DELETIONS[name];
  if (deletion) return replace(state, deletion(state), "");
  const kill = KILLS[name];
  if (kill) return killTo(state, kill(state), current.killing);
  const linesBack = RECALLS[name];
  if (linesBack) return recall(state, state.recalled + linesBack, history);
  if (name === "ctrl-y") return replace(state, state.cursor, state.killed);
  if (name === "ctrl-t") return transpose(state);
  if (name === "ctrl-r") return { ...state, search: { query: "", found: true, from: state } };
  return state;
}

/** Completes the word before the cursor as far as is certain. `choices` is what it might still become. */
export function complete(state: EditorState, words: readonly string[]): { state: EditorState; choices: string[] } {
  const before = state.text.slice(0, state.cursor);
  const wordStart = before.lastIndexOf(" ") + 1;
  const typed = before.slice(wordStart).toLowerCase();
  const matches = words.filter((word) => word.toLowerCase().startsWith(typed));

  // A lone match is completed with a space after it. Several are completed as far as they agree.
  let common = matches.length === 1 ? `${matches[0]} ` : (matches[0] ?? "");
  while (matches.length > 1 && !matches.every((word) => word.startsWith(common))) common = common.slice(0, -1);
  return common.length > typed.length
    ? { state: replace(state, wordStart, common), choices: [] }
    : { state, choices: matches };
}

/** Puts `text` in place of what lies between the cursor and `other`. */
function replace(state: EditorState, other: number, text: string): EditorState {
  const head = state.text.slice(0, Math.min(state.cursor, other)) + text;
  const tail = state.text.slice(Math.max(state.cursor, other));
  const joined = head + tail;
  if (joined.length > MAX_INPUT_LENGTH) return state;
  // The two halves may have fused into one grapheme, as a letter and an accent do. The cursor must not split that.
  return { ...state, text: joined, cursor: head && tail ? boundaryAfter(joined, head.length - 1) : head.length };
}

/** Kills the text between the cursor and `other`. With `adding`, it joins the text of the kill before. */
function killTo(state: EditorState, other: number, adding: boolean): EditorState {
  if (other === state.cursor) return { ...state, killing: adding };
  const earlier = adding ? state.killed : "";
  const killed =
    other < state.cursor
      ? state.text.slice(other, state.cursor) + earlier
      : earlier + state.text.slice(state.cursor, other);
  return { ...replace(state, other, ""), killed, killing: true };
}

/** Ctrl-T: swaps the graphemes on either side of the cursor, or at the end of the line, the last two. */
function transpose(state: EditorState): EditorState {
  const { text } = state;
  const stop = right(state);
  const middle = boundaryBefore(text, stop);
  const from = boundaryBefore(text, middle);
  return middle === 0
    ? state
    : replace({ ...state, cursor: stop }, from, text.slice(middle, stop) + text.slice(from, middle));
}

/** Shows the line that is `recalled` lines back in the history. Past either end, nothing changes. */
function recall(state: EditorState, recalled: number, history: HistoryLines): EditorState {
  if (recalled < 0 || recalled > history.length) return state;
  const draft = state.recalled === 0 ? state.text : state.draft;
  const text = recalled === 0 ? draft : (history.at(-recalled)?.text ?? "");
  return { ...state, text, cursor: text.length, recalled, draft };
}

/** Recalls the newest line that contains `query`, among those that are at least `nearest` lines back. */
function searchFor(state: EditorState, query: string, nearest: number, history: HistoryLines): EditorState {
  const from = state.search?.from ?? state;
  if (query.length > MAX_INPUT_LENGTH) return state;
  // A query in lower case matches either case, and one with a capital must match exactly.
  const fold = (text: string): string => (query === query.toLowerCase() ? text.toLowerCase() : text);
  for (let back = nearest; back <= history.length; back++) {
    const text = history.at(-back)?.text ?? "";
    // Lower case can be longer than the original, as with İ, so the index is kept within the text.
    const index = Math.min(fold(text).lastIndexOf(query), text.length);
    if (index < 0) continue;
    const found = recall(state, back, history);
    return {
      ...found,
      cursor: query ? boundaryBefore(found.text, index + 1) : found.cursor,
      search: { query, found: true, from },
    };
  }
  return { ...state, search: { query, found: false, from } };
}

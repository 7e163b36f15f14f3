// Recognises a server's prompt for a password, such as "Password: ", so that the user's answer can be hidden.

/** A word for a secret, either at the end of the text or with a ":", "?" or ">" at the end soon after it. */
const SECRET_PROMPT = /(?:pass ?(?:word|phrase|code)|passwd|(?<![a-z])pin)(?![a-z])(?:[^\r\n]{0,120}[:?>])?\s*$/i;

/**
 * A yes-or-no question, a prompt for a name, or a shell's prompt. These do not ask for a secret even if they mention
 * one, as "Change the password? [y/N]: " does.
 */
const OTHER_PROMPT = /(?:\by(?:es)?\/n[^:?>]*[:?>]?|(?:login|user ?(?:name|id)?|name)\s*:|[$#%])\s*$/i;

/** Any text that does not end in ">", as the command prompt of a device such as a router does. */
const ANY_QUESTION = /[^>\s]\s*$/;

/** Only the end of the text is searched. This leaves room for a prompt and its colours, and keeps the search short. */
const MAX_PROMPT_LENGTH = 512;

/**
 * Whether `waiting`, the text that the peer has sent since its last line ending, asks for a secret.
 *
 * `echoTaken` says that a Telnet server has just offered to do the echoing, which is how it keeps a password off the
 * screen. The prompt then counts in any language.
 */
export function asksForSecret(waiting: string, echoTaken = false): boolean {
  const text = Bun.stripANSI(waiting.slice(-MAX_PROMPT_LENGTH));
  if (OTHER_PROMPT.test(text)) return false;
  return SECRET_PROMPT.test(text) || (echoTaken && ANY_QUESTION.test(text));
}

/** Whether this text asks for something that is no secret, such as a user's name. */
export function asksForOther(waiting: string): boolean {
  return OTHER_PROMPT.test(Bun.stripANSI(waiting.slice(-MAX_PROMPT_LENGTH)));
}

/**
 * The same as `asksForSecret` for a whole line, after a Telnet server has offered to echo. Most whole lines are no
 * questions, so one with no word for a secret counts only if it ends as a question does.
 */
export function lineAsksForSecret(line: string, echoTaken: boolean): boolean {
  const text = Bun.stripANSI(line.slice(-MAX_PROMPT_LENGTH)).replace(/[.!\s]+$/, "");
  return asksForSecret(text, echoTaken && /[:?]$/.test(text));
}

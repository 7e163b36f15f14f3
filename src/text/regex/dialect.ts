// Turns the text of a user's pattern into a JavaScript regular expression.
//
// People bring habits from grep and ripgrep, such as [[:digit:]], \A and (?i). JavaScript refuses some of these, and
// silently gives others a different meaning. This file translates each such form, or refuses it and says what to write.

/** The members of each POSIX class, such as [:alpha:], as they are written inside a JavaScript class. */
const POSIX_CLASSES = new Map(
  Object.entries({
    alnum: "0-9A-Za-z",
    alpha: "A-Za-z",
    ascii: "\\x00-\\x7f",
    blank: "\\t ",
    cntrl: "\\x00-\\x1f\\x7f",
    digit: "0-9",
    graph: "!-~",
    lower: "a-z",
    print: " -~",
    punct: "!-\\/:-@\\[-`\\{-~",
    space: "\\t-\\r ",
    upper: "A-Z",
    word: "0-9A-Za-z_",
    xdigit: "0-9A-Fa-f",
  }),
);
/** Escapes of other dialects that JavaScript can say exactly, by the letter after the backslash. */
const TRANSLATED_ESCAPES: Record<string, string> = { A: "^", z: "$", a: "\\x07", e: "\\x1b" };
/** Escapes of other dialects that are refused, each with what the user is told to write. */
const REFUSED_ESCAPES: Record<string, string> = {
  Z: "$",
  G: "^",
  h: "[ \\t]",
  H: "[^ \\t]",
  R: "\\r?\\n",
  N: ".",
  X: ".",
  K: "a lookbehind, (?<=...)",
  Q: "a backslash before each special character",
};

/** An escape with braces, such as \p{Greek} or \x{1F600}; a short property, such as \pL; or any other escape. */
const ESCAPE = String.raw`\\(?:[pPxu]\{[^}]*\}|[pP][A-Z]|.)`;
/**
 * A whole class in brackets. In grep, a ] that comes first is a member, as in []a]. In JavaScript it closes the class,
 * as in [^]. Here it is a member only if another ] follows to close the class.
 */
const CLASS = String.raw`\[\^?(?:\](?=[^\[]*\]))?(?:\[:\^?\w+:\]|\\.|[^\]\\])*\]`;
/**
 * The parts of a pattern that may need translating: an escape, a class, the (?P< of a named group, and a lone brace or
 * bracket. A count such as {2,3} is a token too, so that its braces are not taken for lone ones.
 */
const TOKEN = new RegExp(String.raw`${ESCAPE}|${CLASS}|\(\?P<|\{\d+(?:,\d*)?\}|[{}\]]`, "gsu");
/** The same inside a class: an escape, a POSIX class, one of ripgrep's set operators (&&, -- and ~~), or a bracket. */
const CLASS_TOKEN = new RegExp(String.raw`${ESCAPE}|\[:\^?\w+:\]|&&|--[\[\\]|~~|[\[\]]`, "gsu");
/** What has its meaning only under the u flag: \p{...}, \u{...}, and a class that holds a character beyond U+FFFF. */
const NEEDS_UNICODE = /\\[pPu]\{|\[[^\]]*[\u{10000}-\u{10ffff}]/u;

const IGNORE_CASE_PREFIX = "(?i)";

/**
 * Compiles a user's pattern, or throws an error that says what is wrong with it. A leading (?i) ignores case, as in
 * most other dialects, and a dot matches any character.
 *
 * With `lenient`, a pattern that would be refused is compiled as plain JavaScript. Scripts use this, so that a script
 * that was written for an earlier release still runs.
 */
export function regex(text: string, { lenient = false } = {}): RegExp {
  if (text === "") throw new Error("expected a regular expression");

  const ignoreCase = text.startsWith(IGNORE_CASE_PREFIX);
  const source = ignoreCase ? text.slice(IGNORE_CASE_PREFIX.length) : text;
  const flags = ignoreCase ? "is" : "s";

  let translated = source;
  try {
    translated = source.replace(TOKEN, translateToken);
    return new RegExp(translated, `${flags}u`);
  } catch (error) {
    // The u flag makes a pattern match whole characters, but it also forbids forms such as \101 and [\w-.]. A pattern
    // that has such a form goes without the flag, unless it also has something that needs the flag.
    if (error instanceof SyntaxError && !NEEDS_UNICODE.test(translated)) return new RegExp(translated, flags);
    if (lenient) return new RegExp(source, flags);
    throw error;
  }
}

function translateToken(token: string): string {
  if (token.startsWith("\\")) return translateEscape(token);
  if (token.startsWith("[")) return translateClass(token);
  if (token === "(?P<") return "(?<";
  // A lone brace or bracket stands for itself, but the u flag requires it to be escaped.
  if (token.length === 1) return hexEscape(token);
  return token;
}

function translateClass(token: string): string {
  const isBarePosixClass = /^\[:\w+:\]$/.test(token) && POSIX_CLASSES.has(token.slice(2, -2));
  if (isBarePosixClass) throw new Error(`${token} works only inside a class; write [${token}]`);

  const [, opening, members = ""] = /^(\[\^?)(.*)\]$/s.exec(token) ?? [];
  return `${opening}${members.replace(CLASS_TOKEN, translateClassToken)}]`;
}

function translateClassToken(token: string): string {
  // \A and \z are anchors, and must not become the members ^ and $.
  if (token.startsWith("\\")) return /[Az]$/.test(token) ? token : translateEscape(token);
  if (token.length === 1) return hexEscape(token);
  if (token.startsWith("[")) return posixMembers(token);

  const operator = token.slice(0, 2);
  throw new Error(`a class cannot use ${operator}; write a lookahead, as in (?![aeiou])[a-z]`);
}

/** The members of a class such as [:digit:]. A negated class, such as [:^digit:], is refused. */
function posixMembers(token: string): string {
  const members = POSIX_CLASSES.get(token.slice("[:".length, -2));
  if (members) return members;

  const negatedName = token.slice("[:^".length, -2);
  if (POSIX_CLASSES.has(negatedName)) throw new Error(`for ${token}, write [^[:${negatedName}:]]`);
  throw new Error(`there is no class ${token}`);
}

function translateEscape(token: string): string {
  const [, character = ""] = token;
  const advice = REFUSED_ESCAPES[character];
  if (advice) throw new Error(`${token} is not supported; write ${advice}`);

  // The argument is the "Greek" of \p{Greek}, the "L" of \pL, or the "1F600" of \x{1F600}.
  const argument = token.slice(2).replace(/[{}]/g, "");
  if (argument) {
    const isProperty = character === "p" || character === "P";
    return isProperty ? `\\${character}{${propertyName(argument)}}` : `\\u{${argument}}`;
  }
  if (/[A-Za-z\d]/.test(character)) return TRANSLATED_ESCAPES[character] ?? token;

  // Other dialects allow a backslash before any punctuation. The u flag allows one only before a character that is
  // part of the syntax. So the rest lose their backslash, except that a bare hyphen would make a range in a class.
  if (/[\^$\\.*+?()[\]{}|/]/.test(character)) return token;
  return character === "-" ? hexEscape(character) : character;
}

/**
 * JavaScript's name for a Unicode property. What ripgrep calls \p{Greek}, JavaScript knows only as \p{Script=Greek}.
 */
function propertyName(name: string): string {
  const known = [name, `Script=${name}`].find(isKnownProperty);
  if (known) return known;

  throw new Error(
    `there is no property \\p{${name}}; write one such as \\p{L}, \\p{Nd} or \\p{Greek}, with its capitals`,
  );
}

function isKnownProperty(name: string): boolean {
  try {
    new RegExp(`\\p{${name}}`, "u");
    return true;
  } catch {
    return false;
  }
}

/** Writes a punctuation character in the form \x7b, which stands for itself anywhere in a pattern. */
function hexEscape(character: string): string {
  return `\\x${character.charCodeAt(0).toString(16)}`;
}

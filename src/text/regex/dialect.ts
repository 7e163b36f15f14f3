// A pattern is JavaScript's. What people bring from grep and ripgrep means what it does there, or is refused.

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
const SAME_AS: Record<string, string> = { A: "^", z: "$", a: "\\x07", e: "\\x1b" };
const INSTEAD: Record<string, string> = {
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

const ESCAPE = String.raw`\\(?:[pPxu]\{[^}]*\}|[pP][A-Z]|.)`;
/** A ] that comes first is a member, unless no other follows, as in JavaScript's [^]. */
const CLASS = String.raw`\[\^?(?:\](?=[^\[]*\]))?(?:\[:\^?\w+:\]|\\.|[^\]\\])*\]`;
const TOKEN = new RegExp(String.raw`${ESCAPE}|${CLASS}|\(\?P<|\{\d+(?:,\d*)?\}|[{}\]]`, "gsu");
const MEMBER = new RegExp(String.raw`${ESCAPE}|\[:\^?\w+:\]|&&|--[\[\\]|~~|[\[\]]`, "gsu");

/** A leading (?i) ignores case, as in most other dialects. A script of an earlier release may hold what is refused now. */
export function regex(text: string, { lenient = false } = {}): RegExp {
  if (text === "") throw new Error("expected a regular expression");
  const [source, flags] = text.startsWith("(?i)") ? [text.slice(4), "is"] : [text, "s"];
  let own = source;
  try {
    own = source.replace(TOKEN, translated);
    return new RegExp(own, `${flags}u`);
  } catch (error) {
    // Without the u flag, JavaScript also takes such things as \101 and [\w-.], but knows no whole characters.
    const needsUnicode = /\\[pPu]\{|\[[^\]]*[\u{10000}-\u{10ffff}]/u.test(own);
    if (error instanceof SyntaxError && !needsUnicode) return new RegExp(own, flags);
    if (lenient) return new RegExp(source, flags);
    throw error;
  }
}

function translated(token: string): string {
  if (token.startsWith("\\")) return escapeOf(token);
  if (token.length === 1) return hex(token);
  if (!token.startsWith("[")) return token.replace("P", "");
  if (/^\[:\w+:\]$/.test(token) && POSIX_CLASSES.has(token.slice(2, -2)))
    throw new Error(`${token} works only inside a class; write [${token}]`);
  const [, opening, members = ""] = /^(\[\^?)(.*)\]$/s.exec(token) ?? [];
  return `${opening}${members.replace(MEMBER, memberOf)}]`;
}

function memberOf(token: string): string {
  if (token.startsWith("\\")) return /[Az]$/.test(token) ? token : escapeOf(token);
  if (token.length === 1) return hex(token);
  if (!token.startsWith("["))
    throw new Error(`a class cannot use ${token.slice(0, 2)}; write a lookahead, as in (?![aeiou])[a-z]`);
  const members = POSIX_CLASSES.get(token.slice(2, -2));
  if (members) return members;
  const name = token.slice(3, -2);
  throw new Error(POSIX_CLASSES.has(name) ? `for ${token}, write [^[:${name}:]]` : `there is no class ${token}`);
}

function escapeOf(token: string): string {
  const [letter = "", name] = [[...token][1], token.slice(2).replace(/[{}]/g, "")];
  if (INSTEAD[letter]) throw new Error(`${token} is not supported; write ${INSTEAD[letter]}`);
  if (name) return /[pP]/.test(letter) ? `\\${letter}{${propertyOf(name)}}` : `\\u{${name}}`;
  if (/[A-Za-z\d]/.test(letter)) return SAME_AS[letter] ?? token;
  // Under the u flag, only the characters of the syntax may have a backslash.
  return /[\^$\\.*+?()[\]{}|/]/.test(letter) ? token : letter === "-" ? hex(letter) : letter;
}

/** JavaScript knows Greek only as Script=Greek. */
function propertyOf(name: string): string {
  for (const candidate of [name, `Script=${name}`]) {
    try {
      return new RegExp(`\\p{${candidate}}`, "u") && candidate;
    } catch {}
  }
  throw new Error(
    `there is no property \\p{${name}}; write one such as \\p{L}, \\p{Nd} or \\p{Greek}, with its capitals`,
  );
}

function hex(character: string): string {
  return `\\x${character.charCodeAt(0).toString(16)}`;
}

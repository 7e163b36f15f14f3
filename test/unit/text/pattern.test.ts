import { expect, test } from "bun:test";
import fc from "fast-check";
import { eachLineWith } from "../../../src/text/needles.ts";
import { regex } from "../../../src/text/regex/dialect.ts";
import { GAVE_UP, Pattern } from "../../../src/text/regex/pattern.ts";

const { source } = fc.letrec((tie) => ({
  atom: fc.oneof(
    { maxDepth: 3, depthIdentifier: "regex" },
    fc.constantFrom("a", "b", "ab", "B", "é", "😀", ".", "\\w", "\\s", "[^a]", "\\1"),
    fc.tuple(fc.constantFrom("(", "(", "(?:", "(?i:"), tie("source")).map(([open, inner]) => `${open}${inner})`),
  ),
  term: fc.oneof(
    { maxDepth: 3, depthIdentifier: "regex" },
    fc.constantFrom("a", "b", "^", "$", "\\b"),
    {
      weight: 5,
      arbitrary: fc
        .tuple(tie("atom"), fc.constantFrom("", "", "*", "+", "?", "*?", "{1,2}", "{2}"))
        .map((parts) => parts.join("")),
    },
    fc.tuple(fc.constantFrom("(?=", "(?!", "(?<=", "(?<!"), tie("source")).map(([open, inner]) => `${open}${inner})`),
  ),
  source: fc
    .array(
      fc.array(tie("term"), { minLength: 1, maxLength: 3 }).map((terms) => terms.join("")),
      { minLength: 1, maxLength: 2 },
    )
    .map((alternatives) => alternatives.join("|")),
}));
const line = fc.string({ unit: fc.constantFrom(..."aabbB éÉ😀"), maxLength: 8 });

test("the bounded matcher finds the runtime's match and captures, and a matching line has a needle", () => {
  fc.assert(
    fc.property(source, fc.boolean(), fc.array(line, { minLength: 3, maxLength: 5 }), (text, anyCase, lines) => {
      const pattern = new Pattern(regex(anyCase ? `(?i)${text}` : text));
      for (const each of lines) {
        const expected = new RegExp(text, `${anyCase ? "dis" : "ds"}${pattern.given.unicode ? "u" : ""}`)
          .exec(each)
          ?.indices.flatMap((span) => span ?? [-1, -1]);
        const found = pattern.bounded.exec(each, 0);
        if (found !== "exhausted") expect([each, found]).toEqual([each, expected]);
        let visited = false;
        eachLineWith(Buffer.from(`${each}\n`), pattern.needles, () => {
          visited = true;
        });
        expect(visited || !expected).toBe(true);
      }
    }),
    { numRuns: 1500 },
  );
});

test("a long list of words matches the same lines when its beginnings are shared", () => {
  const word = fc.array(fc.constantFrom("a", "b", "B", "é", ".", "\\b", "a+", "(?:a|b)"), {
    minLength: 3,
    maxLength: 6,
  });
  const words = fc.array(
    word.map((each) => each.join("")),
    { minLength: 17, maxLength: 25 },
  );
  fc.assert(
    fc.property(words, fc.constantFrom("$&", "^($&)$", "(?i)(?:$&){2}"), fc.array(line), (all, frame, lines) => {
      const plain = regex(all.join("|").replace(/.+/, frame));
      const quick = new Pattern(plain, { testOnly: true });
      expect(lines.map((each) => quick.test(each))).toEqual(lines.map((each) => plain.test(each)));
    }),
  );
});

test("the needle in use comes to be one that the lines lack", () => {
  const pattern = new Pattern(regex(String.raw`^:(\S+)!\S+ PRIVMSG \S+ :!ping`));
  expect(pattern.needles[0].text).toBe(" PRIVMSG ");
  pattern.exec(":joe!joe@host PRIVMSG #ops :hello");
  expect(pattern.needles[0].text).toBe(" :!ping");
});

test("a pattern that JavaScript takes keeps its meaning on ASCII text, or is refused with advice", () => {
  const unit = fc.constantFrom(..."ab-^{}()|*.,2]", "[a", "\\-", "\\{", "\\d", "\\!", "\\]", "(?=", "\\1", "{2}");
  const subjects = fc.array(fc.string({ unit: fc.constantFrom(..."ab-{}]2,!["), maxLength: 4 }), { minLength: 10 });
  const compiled = (make) => {
    try {
      return make();
    } catch (error) {
      return error;
    }
  };
  fc.assert(
    fc.property(fc.string({ unit, minLength: 1, maxLength: 6 }), subjects, (text, lines) => {
      const [theirs, ours] = [compiled(() => new RegExp(text, "s")), compiled(() => regex(text))];
      if (theirs instanceof Error) return;
      if (ours instanceof Error) expect(ours.message).toContain("write");
      else expect(lines.map((each) => ours.exec(each)?.[0])).toEqual(lines.map((each) => theirs.exec(each)?.[0]));
    }),
    { numRuns: 2000 },
  );
});

const MANY = Array.from({ length: 2500 }, (_, index) => `word${index}x`).join("|");

test.each([100, 2000, 60_000])("two words, and any of many, are found in a line of %d characters", (length) => {
  const lineWith = (text) => `${"disk word12 ".repeat(length / 12)}${text}`;
  for (const [text, found] of [
    ["(?=.*disk)(?=.*full)", "full"],
    [MANY, "word2499x"],
    [`(?i)\\b(${MANY})\\b`, "WORD7x"],
  ]) {
    const pattern = new Pattern(regex(text), { testOnly: true });
    expect([pattern.test(lineWith(found)), pattern.test(lineWith("ful word2500x"))]).toEqual([true, false]);
  }
});

test.each([
  ["[:digit:]", "[[:digit:]]"],
  ["[[:^digit:]]", "[^[:digit:]]"],
  ["a\\Z", "write $"],
  ["\\p{greek}", "\\p{Greek}"],
  ["[a-z&&[^b]]", "lookahead"],
])("%s is refused with what to write", (text, advice) => expect(() => regex(text)).toThrow(advice));

const LONG = `bar says baz ${"word foo ".repeat(7000)}`;

test.each([
  [".*foo.*bar", LONG, false],
  [".*foo.*bar", `${LONG}bar`, true],
  ["(.*) says (.*)!", LONG, false],
  ["^(?!x).*foo.*bar.*baz", LONG, false],
  ["(a+)+b", `b${"a".repeat(60_000)}`, false],
  ["^(?!.*foo.*foo.*bar)", LONG, GAVE_UP],
  ["(a+)+\\1b", `b${"a".repeat(60)}`, GAVE_UP],
  ["(?:a{1,1000}){1,1000}b", `b${"a".repeat(5000)}`, GAVE_UP],
])("%s comes to an end", (text, subject, expected) => {
  const pattern = new Pattern(regex(text));
  expect([pattern.test(subject), pattern.test("")]).toEqual([expected, regex(text).test("")]);
});

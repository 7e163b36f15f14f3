import { expect, test } from "bun:test";
import fc from "fast-check";
import { eachLineWith } from "../../../src/text/needles.ts";
import { GAVE_UP, Pattern, regex } from "../../../src/text/regex/pattern.ts";

const { source } = fc.letrec((tie) => ({
  atom: fc.oneof(
    { maxDepth: 3, depthIdentifier: "regex" },
    fc.constantFrom("a", "b", "ab", "B", "é", ".", "\\w", "\\s", "[^a]", "\\1"),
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
const line = fc.string({ unit: fc.constantFrom(..."aabbB éÉ"), maxLength: 8 });

test("the bounded matcher finds the runtime's match and captures, and a matching line has a needle", () => {
  fc.assert(
    fc.property(source, fc.boolean(), fc.array(line, { minLength: 3, maxLength: 5 }), (text, anyCase, lines) => {
      const pattern = new Pattern(regex(anyCase ? `(?i)${text}` : text));
      for (const each of lines) {
        const expected = new RegExp(text, anyCase ? "dis" : "ds")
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

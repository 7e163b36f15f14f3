import { expect, test } from "bun:test";
import fc from "fast-check";
import { roffFromMarkdown } from "../../../scripts/roff.ts";

test.each([
  ["a heading and a paragraph", '### A "b"\n\nUse `<-`\nhere.', '.SS "A \\(dqb\\(dq"\nUse \\fB<\\-\\fR here.'],
  ["links", "[a](#b) and [c](d.md#e)", ".PP\na and c (see d.md)"],
  ["a fenced block", "```text a.confab\n...\n< é\\ \n```", ".PP\n.RS 4\n.nf\n\\&...\n< \\[u00E9]\\e \\&\n.fi\n.RE"],
  ["a table", "| A | B |\n| - | - |\n| `a\\|b` | .c |", ".TP\n\\fBa|b\\fR\n\\&.c"],
  ["a wide table", "| A | B | C |\n| - | - | - |\n| a | b | c |", ".TP\na\nB: b\n.br\nC: c"],
  ["a list in a list", "- a\n  - b\n- c", ".IP \\(bu 2\na\n.RS\n.IP \\(bu 2\nb\n.RE\n.IP \\(bu 2\nc"],
  ["a list with blank lines", "- a\n\n- b", ".IP \\(bu 2\na\n.IP \\(bu 2\nb"],
])("%s becomes roff", (_, markdown, roff) => {
  expect(roffFromMarkdown(markdown)).toBe(roff);
});

test("no text of a page becomes a request to the formatter", () => {
  const piece = fc.constantFrom(
    ".x",
    "'x",
    "\\",
    " ",
    "\n",
    "\n\n",
    "`",
    "```\n",
    "- ",
    "### ",
    "|",
    "|a|b|\n|-|-|\n",
    "é",
  );
  fc.assert(
    fc.property(fc.array(piece, { maxLength: 30 }), (pieces) => {
      const roff = roffFromMarkdown(pieces.join(""));
      expect(roff).not.toMatch(/^'|^\.(?!SS |IP |RS|(?:PP|TP|RE|nf|fi|br)$)|[^\n -~]/m);
    }),
  );
});

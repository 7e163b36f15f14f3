import { expect, test } from "bun:test";
import { UTF8 } from "../../../src/text/encoding.ts";
import { SecretSearcher } from "../../../src/wire/secrets/spelling.ts";

test.each([
  ["PHP's htmlspecialchars", "it's<mine>", "it&#039;s&lt;mine&gt;"],
  ["Python's html.escape", "it's<mine>", "it&#x27;s&lt;mine&gt;"],
  ["JSON", 'two\r\n"lines"', String.raw`two\r\n\"lines\"`],
])("a secret is found as %s writes it", (_, secret, written) => {
  const spans = [];
  new SecretSearcher(secret, UTF8).find(`= ${written} =`, "text", false, spans);
  expect(spans).toMatchObject([{ start: 2, end: 2 + written.length }]);
});

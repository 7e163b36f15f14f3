// The report of a failed check shows what is wrong, even where the step and the line look the same.
import { expect, test } from "bun:test";
import { tempFile } from "../support/basics.ts";
import { binary } from "../support/program.ts";
import { serve } from "../support/servers.ts";

const LONG = "x".repeat(500);

async function report(steps, text, env = {}) {
  const { target } = await serve((wire) => wire.send(text));
  const { code, stderr } = await binary.run(["check", tempFile(steps.join("\n"), "s.confab"), ...target], { env });
  expect(code).toBe(3);
  return stderr;
}

test.each([
  ["a space at the end", ["< OK"], "OK \n", 'at character 3: expected "OK", got "OK "'],
  ["a tab", ["< a b"], "a\tb\n", 'got "a\\tb"'],
  ["a byte order mark", ["< OK ..."], "\ufeffOK then\n", 'got "\\ufeffOK then"'],
  ["a letter of another script", ["< OK"], "\u041eK\n", 'got "\\u041eK"'],
  [
    "a place far along",
    [`< ${LONG}a`],
    `${LONG}b\n`,
    'at character 501: expected …"xxxxxxxxxxxxxxxxa", got …"xxxxxxxxxxxxxxxxb"',
  ],
  ["the end of a long line", ["< x...x"], `${LONG}FAILED\n`, 'at the end: expected "x", got …"xxxxxxxxxxFAILED"'],
  ["a space after a wildcard's text", ["< ...done"], "all done \n", 'got "all done "'],
  ["a space that a pattern does not allow", ["<~ ^OK$"], "OK \n", 'the line has "OK " at character 3'],
  ["a line that was skipped", ["* timeout 300ms", "...", "< OK"], "OK \nmore\n", 'got "OK "'],
  [
    "text with no line ending",
    ["* timeout 300ms", "< {}"],
    "{}",
    "has no line ending, and this step waits for one; <-",
  ],
])("a note shows %s", async (_, steps, text, note) => {
  expect(await report(steps, text)).toContain(note);
});

test("a difference that anyone can see gets no note", async () => {
  expect(await report(["< 250 OK"], "554 no\n")).not.toContain("note:");
});

test("a note shows no part of a secret", async () => {
  const secret = `${"s3cr3t".repeat(8)}`;
  const stderr = await report(["< token {{$T}}"], `token ${secret} \n`, { T: secret });
  expect([stderr.includes('got "token ******** "'), stderr.includes("s3cr3t")]).toEqual([true, false]);
});

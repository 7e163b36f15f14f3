import { expect, test } from "bun:test";
import fc from "fast-check";
import { ByteSink } from "../../../src/text/byte-sink.ts";
import { UTF8 } from "../../../src/text/encoding.ts";
import { LineSplitter } from "../../../src/text/lines.ts";
import { regex } from "../../../src/text/regex/dialect.ts";
import { Pattern } from "../../../src/text/regex/pattern.ts";
import { linesOf, runOf } from "../../../src/text/run.ts";
import { formatLines } from "../../../src/transcript/format.ts";
import { PROTOCOLS } from "../../../src/wire/protocols/index.ts";
import { LineRedactor } from "../../../src/wire/secrets/line-redactor.ts";
import { asksForSecret } from "../../../src/wire/secrets/password-prompt.ts";
import { Redactor } from "../../../src/wire/secrets/redactor.ts";
import { maskSpans } from "../../../src/wire/secrets/spans.ts";
import { eventsIn } from "../../support/basics.ts";
import { chunkings, cuts } from "../../support/chunking.ts";

const lineRedactor = (given, rules) =>
  new LineRedactor(new Redactor(given).secretsOf(0), UTF8, { readers: [], patterns: [], messages: false, ...rules });
const secret = fc.string({ unit: fc.constantFrom(...'QZ7 "\\/%&+<é😀'), minLength: 8, maxLength: 14 });

test("a mask covers the union of its spans", () => {
  const span = fc.record({ start: fc.integer({ min: -2, max: 12 }), end: fc.nat(12) });
  fc.assert(
    fc.property(fc.array(span), (spans) => {
      const text = "0123456789";
      const covered = [...text].map((each, at) =>
        spans.some(({ start, end }) => start <= at && at < end) ? "#" : each,
      );
      expect(maskSpans(text, spans)).toBe(covered.join("").replace(/#+/g, "********"));
    }),
  );
});

test("one mask does not break another", () => {
  expect(lineRedactor(["horse7battery"], { patterns: [new Pattern(/\d+/s)] }).maskLine("a horse7battery 5\n")).toBe(
    "a ******** ********",
  );
});

test("--redact masks what the runtime's replace does, also where a match is empty and a character is an emoji", () => {
  const line = fc.string({ unit: fc.constantFrom(..."a1 é😀"), maxLength: 12 });
  const source = fc.constantFrom("\\d*", "a?", "(?:😀|1)*", "\\b", "[^a]*", "(?<=a).?");
  fc.assert(
    fc.property(line, source, (text, each) => {
      const marked = text.replace(new RegExp(each, "gsu"), (match) => match && "#");
      expect(lineRedactor([], { patterns: [new Pattern(regex(each))] }).peek(`${text}\n`)).toBe(
        marked.replace(/#+/g, "********"),
      );
    }),
  );
});

test("a secret is found as JSON, a URL, a form and HTML spell it", () => {
  const ascii = (json) =>
    json.replace(/[^ -~]|[<&]/g, (each) => `\\u${each.charCodeAt(0).toString(16).padStart(4, "0")}`);
  const json = (text) => JSON.stringify(text).slice(1, -1);
  const form = (text) => `${new URLSearchParams({ a: text })}`.slice(2);
  const spellings = [
    String,
    json,
    (text) => ascii(json(text)).replaceAll("/", "\\/"),
    encodeURIComponent,
    form,
    Bun.escapeHTML,
  ];
  fc.assert(
    fc.property(secret, fc.constantFrom(...spellings), (text, spell) => {
      const [passed] = lineRedactor([text]).maskRun(runOf([`[${spell(text)}]\n`]));
      expect([linesOf(passed), lineRedactor([text]).maskLine(`[${spell(text)}]\n`)]).toEqual([
        ["[********]\n"],
        "[********]",
      ]);
    }),
  );
});

test("no six characters of a secret pass, wherever its line is cut or its bytes are split", () => {
  fc.assert(
    fc.property(secret, fc.integer({ min: 4, max: 30 }), cuts, (text, limit, lengths) => {
      const bytes = Buffer.from(`said: ${text}.\nnext\n`);
      const [redactor, splitter, stream] = [
        lineRedactor([text]),
        new LineSplitter(limit, UTF8),
        new Redactor([text]).byteStream(0),
      ];
      const chunks = chunkings(bytes, lengths)[2];
      const shown = chunks.flatMap((chunk) => redactor.maskRun(splitter.push(chunk)).flatMap(linesOf)).join("");
      for (const output of [shown, `${Buffer.concat(chunks.map(stream))}`]) {
        const sixes = Array.from({ length: [...text].length - 5 }, (_, at) => [...text].slice(at, at + 6).join(""));
        expect([sixes.filter((six) => output.includes(six)), output]).toEqual([
          [],
          expect.stringMatching(/^said: .*\.\nnext\n$/s),
        ]);
      }
    }),
  );
});

test("the fast way through a run records what the plain way does", () => {
  const line = fc
    .array(fc.constantFrom("hunter2", "hunter", "********", "é", '"', " "))
    .map((all) => `${all.join("")}\n`);
  const recorded = (passed) => {
    const sink = new ByteSink();
    for (const { parts, redacted } of passed)
      formatLines({ kind: "recv", bytes: Buffer.concat(parts), redacted, at: 1, conn: 3 }, 0, sink, Infinity);
    return eventsIn(`${sink.contents()}`).map(({ data, redacted, conn }) => [data, redacted, conn]);
  };
  fc.assert(
    fc.property(fc.array(line), (lines) => {
      const expected = lines.map((each) => [
        each.replace(/(?:hunter2)+/g, "********"),
        each.includes("hunter2") || undefined,
        3,
      ]);
      expect(recorded(lineRedactor(["hunter2"]).maskRun(runOf(lines)))).toEqual(expected);
    }),
  );
});

test.each([
  ["redis", ["AUTH default hunter2"], "default"],
  ["redis", ["*3", "$4", "AUTH", "$7", "default", "$7", "hunter2"], "default"],
  ["redis", ["HELLO 3 AUTH default hunter2 SETNAME logger"], "default logger"],
  ["redis", ["ACL SETUSER joe on >hunter2 allkeys"], "allkeys"],
  ["irc", ["PRIVMSG NickServ :GHOST logger hunter2"], "logger"],
  ["irc", ["NS REGISTER hunter2 joe@example.org"], "joe@example.org"],
  ["irc", ["PASS logger/libera:hunter2"], "logger"],
  ["ftp", ["PASS anonymous", "PASS hunter2"], "anonymous"],
  ["http", ["Cookie: sid=hunter2; lang=english"], "english"],
  ["imap", ["a LOGIN {6+}", "logger {7+}", "hunter2"], "logger"],
  ["smtp", ["AUTH LOGIN", btoa("logger"), "< 334", btoa("\0logger\0hunter2")], "logger"],
  ["http", [`Authorization: Basic ${btoa("logger:hunter2")}`], "logger Basic"],
])("after %s's %j the password is masked anywhere, and the names are not", (name, lines, names) => {
  const redactor = lineRedactor([], { readers: [PROTOCOLS[name].secrets()] });
  for (const line of lines.filter((each) => !each.startsWith("<"))) redactor.maskLine(`${line}\r\n`);
  expect(redactor.peek(`- hunter2, ${names}\n`)).toBe(`- ********, ${names}`);
});

test.each([
  ["Password: ", false, true],
  ["\x1b[1mjoe@host's password:\x1b[0m", false, true],
  ["Enter passphrase for key '/a/b': ", false, true],
  ["SIM PIN? ", false, true],
  ["Kennwort: ", true, true],
  ["Kennwort: ", false, false],
  ["switch login: ", true, false],
  ["Change the password? [y/N]: ", false, false],
  ["joe@host:~/password$ ", false, false],
  ["Last ping: ", false, false],
])("%j, with the echo taken %p, asks for a secret: %p", (text, echoTaken, expected) => {
  expect(asksForSecret(text, echoTaken)).toBe(expected);
});

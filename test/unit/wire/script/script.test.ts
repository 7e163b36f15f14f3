import { expect, test } from "bun:test";
import fc from "fast-check";
import { UTF8 } from "../../../../src/text/encoding.ts";
import { LineSplitter } from "../../../../src/text/lines.ts";
import { chomp, linesOf } from "../../../../src/text/run.ts";
import { checkScript } from "../../../../src/wire/script/check.ts";
import { parseScript, ScriptError, variablesIn } from "../../../../src/wire/script/parse.ts";
import { Stepper } from "../../../../src/wire/script/stepper.ts";
import { escapeTemplate } from "../../../../src/wire/script/template.ts";
import { scriptFromRecording } from "../../../../src/wire/script/write.ts";
import { chunkings, cuts } from "../../../support/chunking.ts";

/** Plays a side against chunks of bytes and then a close. Returns what it sent, and its verdict. */
function play(script, chunks, { side = "client", values = {} } = {}) {
  const stepper = new Stepper(parseScript(script.split("\n")), side, new Map(Object.entries(values)));
  const splitter = new LineSplitter(65535, UTF8);
  for (const chunk of chunks) {
    for (const line of linesOf(splitter.push(Buffer.from(chunk)))) stepper.line(chomp(line));
    stepper.partial(splitter.peek(65535));
  }
  for (const line of linesOf(splitter.flush())) stepper.line(chomp(line));
  stepper.closed();
  const actions = stepper.take();
  const { fault } = actions.find(({ kind }) => kind === "end");
  const sent = actions.filter(({ kind }) => kind === "send").map(({ text }) => text);
  return { sent, verdict: fault ? `${fault.cause} at ${fault.step.number}` : "held" };
}

test.each([
  ["< a*b [$]", "a*b [$]\n", "held", []],
  ["< a*b", "aab\n", "wrong at 1", []],
  ["< 220", "220 more\n", "wrong at 1", []],
  ["< a...b...b", "ab\n", "wrong at 1", []],
  ["< a...b...", "a-b\r\n", "held", []],
  ["<\n> x", "\n", "held", ["x"]],
  ["...\n< c\n< d", "a\nb\nc\nd\n", "held", []],
  ["...\n< c\n< d", "c\nx\nd\n", "wrong at 3", []],
  ["...\n< c", "a\n", "closed at 2", []],
  ["< token {{t}}\n> use {{t}}", "token {{x}} ...\n", "held", ["use {{x}} ..."]],
  ["< {{t}}={{t}}", "a=b\n", "wrong at 1", []],
  ["< {{t}}\n> {{t}}", "a\rQUIT\n", "value at 2", []],
  ["<~ ^(?<n>\\d+) items$\n> get {{n}}", "12 items\n", "held", ["get 12"]],
  ["<- login:\n> joe\n<- Password:\n< ok", "login: Password: \nok\n", "held", ["joe"]],
  ["! ... 433 ...\n...\n< welcome", "x\n:s 433 nick\nwelcome\n", "forbidden at 1", []],
  ["< a\n! a\n< b", "a\nb\n", "held", []],
  ['< {{"..."}}{{"{{"}}', "...{{\n", "held", []],
  ['< {{"..."}}', "abc\n", "wrong at 1", []],
  ["< bye\n* closed", "bye\nmore\n", "wrong at 2", []],
  ["< pass {{$UNSET}}", "pass anything\n", "held", []],
])("%j against %j is %s", (script, input, verdict, sent) => {
  for (const chunks of chunkings(Buffer.from(input))) expect(play(script, chunks)).toEqual({ verdict, sent });
});

test("functions take names and variables", () => {
  const { sent } = play("> {{sasl-plain user $P}} {{base64 $P}}", [], { values: { user: "joe", $P: "pé" } });
  expect(sent).toEqual([`${btoa("\0joe\0p\xc3\xa9")} ${btoa("p\xc3\xa9")}`]);
});

test("a mock leaves out ..., and sends nothing for a lone one", () => {
  expect(play("< 220 ...\n> HI {{who}}\n...\n< hi {{who}}", ["HI joe\n"], { side: "server" })).toEqual({
    verdict: "held",
    sent: ["220 ", "hi joe"],
  });
});

test("any chunking gives the same verdict and the same lines to send", () => {
  const steps = ["< a", "< a...", "< {{v}}b", "<- a:", "<- ...$", "...", "> x", "! ...c", "<~ ^b+$", "* closed", "<"];
  const script = fc.array(fc.constantFrom(...steps), { minLength: 1, maxLength: 4 }).map((each) => each.join("\n"));
  const input = fc.string({ unit: fc.constantFrom("a", "a\n", "b\n", "a:", " ", "$", "c\n", "\r\n", "é") });
  const verdicts = new Set();
  fc.assert(
    fc.property(script, input, cuts, (text, bytes, lengths) => {
      // Whether a prompt is matched before the rest of its line has come depends on time, and not on chunking.
      fc.pre(!(text.includes("!") && text.includes("<-")));
      const [whole, ...others] = chunkings(Buffer.from(bytes), lengths).map((chunks) => play(text, chunks));
      verdicts.add(whole.verdict.split(" ")[0]);
      for (const other of others) expect(other).toEqual(whole);
    }),
    { numRuns: 2000 },
  );
  expect([...verdicts].sort()).toEqual(["closed", "forbidden", "held", "wrong"]);
});

test("escaped text sends and matches just that text", () => {
  const text = fc.string({ unit: fc.constantFrom(...'{}."\\ a$\t\x1b\u202eé', "...", "{{", "}}") });
  fc.assert(
    fc.property(text, (each) => {
      const escaped = escapeTemplate(each);
      expect(play(`> ${escaped}\n< ${escaped}`, [`${each}\n`])).toEqual({ verdict: "held", sent: [each] });
      expect(play(`< ${escaped}`, [`${each}x\n`]).verdict).toBe("wrong at 1");
    }),
  );
});

test("any text is a script, or is refused with its line", () => {
  const line = fc.string({ unit: fc.constantFrom(...'<>!*~- {}"$(a1', "{{", "}}", "...", "sleep", "base64") });
  fc.assert(
    fc.property(fc.array(line, { maxLength: 3 }), (lines) => {
      try {
        checkScript(parseScript(lines), "client", new Map(), false);
      } catch (error) {
        expect([error instanceof ScriptError, error.step.source]).toEqual([
          true,
          lines[error.step.number - 1].trimStart(),
        ]);
      }
    }),
  );
});

test("any recorded conversation passes as a check against its own mock", () => {
  const text = fc.string({ unit: fc.constantFrom(..."{}. a#$\r\t\0é", "...", "{{", "********", "PING x") });
  // A mock leaves a secret out, and a CR before it would then join the line's ending.
  const sendable = text.filter((each) => !each.includes("\r*"));
  const said = fc.record({ byClient: fc.boolean(), text: sendable, masked: fc.boolean() });
  fc.assert(
    fc.property(fc.array(said, { minLength: 1 }), fc.constantFrom("\n", "\r\n"), fc.boolean(), (all, ending, torn) => {
      const lines = all.map((each, index) => ({
        ...each,
        line: each.text + (torn && index === all.length - 1 ? "x" : ending),
      }));
      const steps = parseScript(scriptFromRecording(lines));
      const secrets = new Map(variablesIn(steps).map((name) => [name, "hunter2"]));
      const sides = [new Stepper(steps, "client", secrets), new Stepper(steps, "server", new Map())];
      const faults = [];
      const endings = ["\n", "\n"];
      for (let turn = 0; turn < 2 * steps.length + 2; turn++) {
        const other = sides[(turn + 1) % 2];
        for (const action of sides[turn % 2].take()) {
          if (action.kind === "end") faults.push(action.fault);
          else if (action.kind === "ending") endings[turn % 2] = action.ending;
          else if (action.unterminated) other.partial(action.text);
          else if (action.kind === "send") other.line(chomp(`${action.text}${endings[turn % 2]}`));
        }
      }
      expect(faults).toEqual([undefined, undefined]);
    }),
    { numRuns: 1000 },
  );
});

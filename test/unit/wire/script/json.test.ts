import { expect, test } from "bun:test";
import { isDeepStrictEqual } from "node:util";
import fc from "fast-check";
import { parseJsonTemplate } from "../../../../src/wire/script/json-template.ts";
import { parseScript } from "../../../../src/wire/script/parse.ts";
import { Stepper } from "../../../../src/wire/script/stepper.ts";

/** Plays the client against these lines. Returns what it sent, and "held" or the path that differed. */
function play(steps, lines = []) {
  const stepper = new Stepper(parseScript(steps), "client", new Map());
  for (const line of lines) stepper.line(line);
  stepper.closed();
  const actions = stepper.take();
  const { fault } = actions.at(-1);
  const sent = actions.filter(({ kind }) => kind === "send").map(({ text }) => text);
  return { sent, verdict: fault ? (fault.wanted.miss?.difference.path ?? "not JSON") : "held" };
}

test.each([
  ['{"a": 1, "b": 2}', '{"b":2,"c":3,"a":1}', "held"],
  ['{"a": null}', "{}", "a"],
  ['{"a": ...}', "{}", "a"],
  ['{"constructor": ...}', "{}", "constructor"],
  ['{"a b": {}}', '{"a b":[]}', '["a b"]'],
  ["{}", "7", ""],
  ["{}", "{", "not JSON"],
  ["7", '"7"', ""],
  ['"..."', "7", ""],
  ["[100, 0.5, 0]", "[1e2, 0.50, -0.0]", "held"],
  ["9007199254740993", "9007199254740992", ""],
  ["[1, 2]", "[2, 1]", "[0]"],
  ["[1, 2]", "[1]", "[1]"],
  ["[1]", "[1, 2]", ""],
  ["[1, ...]", "[1, 2, 3]", "held"],
  ['"a...z"', '"a\\nz"', "held"],
  ['"\\u002e.."', '"abc"', ""],
  ["[{{x}}, {{x}}]", '[1, "1"]', "[1]"],
  ["[{{x}}, {{x}}]", '[{"a":1}, {"a":1,"b":2}]', "[1]"],
  ["[{{x}}, {{x}}]", "[null, 1]", "[1]"],
  ['[{{x}}, "id {{x}}"]', '[1, "id 1"]', "held"],
])("%s against %s: %j", (template, line, verdict) => {
  expect(play([`<json ${template}`], [line]).verdict).toBe(verdict);
});

test("a line that is skipped leaves nothing captured", () => {
  const steps = ["...", '<json {"id": {{id}}, "ok": true}', ">json {{id}}"];
  expect(play(steps, ['{"id":1,"ok":false}', '{"id":"2","ok":true}']).sent).toEqual(['"2"']);
});

/** JSON in which nothing is a hole. */
const plain = (value) =>
  JSON.stringify(value)
    .replaceAll("...", "\\u002e\\u002e\\u002e")
    .replaceAll("..", "\\u002e\\u002e")
    .replace(/\{(?=\{)/g, "\\u007b");
const values = fc.jsonValue({ maxDepth: 3 }).map((value) => JSON.parse(JSON.stringify(value)));

test("any value is sent as JSON.parse reads it, and matches itself however it is spaced", () => {
  fc.assert(
    fc.property(values, (value) => {
      expect(JSON.parse(play([`>json ${plain(value)}`]).sent[0])).toEqual(value);
      expect(play([`<json ${plain(value)}`], [JSON.stringify(value, null, 1)]).verdict).toBe("held");
    }),
  );
});

test("a captured value matches another just when the two are deeply equal", () => {
  const small = fc.oneof(values, fc.constantFrom(0, "0", null, false, [], {}, [0], { a: 0 }));
  fc.assert(
    fc.property(small, small, (a, b) => {
      const { verdict } = play(["<json [{{x}}, {{x}}]"], [JSON.stringify([a, b])]);
      expect(verdict === "held").toBe(isDeepStrictEqual(a, b));
    }),
  );
});

test("text with no holes is a template just when it is JSON", () => {
  const tokens = fc.constantFrom("{ ", "}", "[", "]", ",", ":", '"a"', '"', "1", "-", "1.5", "e", "null", " ", "\\");
  const accepts = (parse) => {
    try {
      parse();
      return true;
    } catch (error) {
      return /does not have already/.test(error.message);
    }
  };
  fc.assert(
    fc.property(fc.array(tokens, { maxLength: 7 }), (pieces) => {
      const text = pieces.join("");
      expect(accepts(() => parseJsonTemplate(text))).toBe(accepts(() => JSON.parse(text)));
    }),
    { numRuns: 3000 },
  );
});

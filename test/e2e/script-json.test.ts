// `<json` and `>json`: steps that send JSON, and match it by meaning.
import { expect, test } from "bun:test";
import { readText, tempFile, tempPath } from "../support/basics.ts";
import { binary } from "../support/program.ts";
import { connect, serve, serveEcho, serveText } from "../support/servers.ts";
import { frame, serveFrames, TEXT } from "../support/websocket.ts";

const { run, start } = binary;
const script = (...lines) => tempFile(`${lines.join("\n")}\n`, "s.confab");
const says = (text) => serve((wire) => wire.send(text));

test("a captured value is sent again compactly, with its type and all its digits", async () => {
  const server = await says('{ "tags": ["a", 1], "id": 12345678901234567891, "name": "7", "more": null }\n');
  const steps = [
    '<json {"id": {{id}}, "name": {{name}}, "tags": {{tags}}}',
    '>json { "id": {{id}}, "name": {{name}}, "tags": {{tags}}, "text": "#{{id}}", "n": {{n}}, "who": {{who}} }',
  ];
  const checking = run(["check", script(...steps), "--set", "n=5", "--set", 'who=jo"e', ...server.target]);
  const wire = await server.next();
  expect(`${await wire.rest()}`).toBe(
    '{"id":12345678901234567891,"name":"7","tags":["a",1],"text":"#12345678901234567891","n":5,"who":"jo\\"e"}\n',
  );
  wire.socket.end();
  expect((await checking).code).toBe(0);
});

test("a failure names the path that differs", async () => {
  const { target } = await says('{"data":{"items":[{},{},{"id":"7"}]}}\n');
  const { code, stderr } = await run(["check", script('<json {"data": {"items": [{}, {}, {"id": 7}]}}'), ...target]);
  expect([code, stderr]).toEqual([3, expect.stringContaining('data.items[2].id differs: expected 7, got "7"')]);
});

test("after ..., the report explains the line that came nearest, and not the last", async () => {
  const { target } = await serveText(`{"t":"order","state":"failed"}\n${'{"t":"beat"}\n'.repeat(12)}`);
  const { stderr } = await run(["check", script("...", '<json {"t": "order", "state": "paid"}'), ...target]);
  expect(stderr).toContain('nearest, state differs: expected "paid", got "failed"');
});

test("on a WebSocket the step matches a whole message, and none of its lines", async () => {
  const message = frame(TEXT, '{\n"inner":\n{"ok": true}\n}');
  const { url } = await serveFrames([message, frame(TEXT, "0")]);
  expect((await run(["check", script('<json {"inner": {"ok": true}}', "<json 0"), url])).code).toBe(0);
  expect((await run(["check", script("* timeout 300ms", "...", '<json {"ok": true}'), url])).code).toBe(3);
});

test.each([
  ['{"id":1,"error":"boom"}', 3],
  ['{\n  "error": null\n}', 3],
  ['{"no":{"error":1}}', 0],
])("!json against the message %j is exit %d", async (message, code) => {
  const { url } = await serveFrames([frame(TEXT, message), frame(TEXT, '{"done":true}')]);
  expect((await run(["check", script('!json {"error": ...}', "...", '<json {"done": true}'), url])).code).toBe(code);
});

test("an HTTP body needs no line ending", async () => {
  const { target } = await says('HTTP/1.1 200 OK\r\nContent-Length: 11\r\n\r\n{"up":true}');
  const check = (step) => run(["check", script("< HTTP/1.1 200 ...", "...", "<", step), ...target]);
  expect((await check('<json {"up": true}')).code).toBe(0);
  expect((await check('<json {"up": false}')).stderr).toContain("up differs: expected false, got true");
});

test("a mock matches its client by meaning, and answers with what it captured", async () => {
  const file = script(
    '>json {"id": {{id}}, "op": "get"}',
    '<json {"id": {{id}}, "at": "20...", "x": ..., "all": [1, ...]}',
  );
  const mock = start(["mock", file, "127.0.0.1", 0]);
  const client = await connect(await mock.port());
  client.send('{"op": "get", "id": 7}\n');
  expect(`${await client.rest()}`).toBe('{"id":7,"at":"20","x":null,"all":[1]}\n');
});

test("a variable in JSON is masked, though JSON escapes it", async () => {
  const [{ target }, log] = [await serveEcho(), tempPath()];
  const file = script('>json {"pass": "{{$P}}"}', '<json {"pass": "other"}');
  const { code, stdout, stderr } = await run(["check", file, "-T", log, ...target], { env: { P: 'hun"te\\r\nxyzzy' } });
  expect([code, (stdout + stderr + readText(log)).match(/hun|xyzzy/)]).toEqual([3, null]);
});

test.each([
  ['<json {"a": 1,}', "expected a key in double quotes at character 9"],
  ["<json {'a': 1}", "expected a key in double quotes"],
  ['<json {"a": 1', "expected a comma or } at its end"],
  ['<json {"a": 1, ...}', "an object needs no ..."],
  ['>json {"a": ...}', "gives it no value"],
  ['>json {"a": {{b}}}', "nothing sets b"],
])("%s is refused before it connects", async (step, message) => {
  const { code, stderr } = await run(["check", script(step), "127.0.0.1:1"]);
  expect([code, stderr]).toEqual([2, expect.stringContaining(message)]);
});

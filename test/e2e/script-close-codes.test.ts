// `* close CODE` and `* closed CODE`: a script sends, or expects, the code with which a WebSocket is closed.
import { expect, test } from "bun:test";
import { onCleanUp, tempFile, until } from "../support/basics.ts";
import { binary } from "../support/program.ts";
import { CLOSE, farewell, frame, serveFrames } from "../support/websocket.ts";

const { run, start } = binary;
const script = (...lines) => tempFile(`${lines.join("\n")}\n`, "s.confab");

test.each([
  ["* closed 4001", farewell(4001, "go away"), 0, /^$/],
  ["* closed 4001", farewell(4002), 3, /expected: +\* closed 4001\n +got: +a close with the code 4002/],
  ["* closed 4001", farewell(1000), 3, /the code 1000/],
  ["* closed 1000", "", 3, /a close with no code/],
  ["* closed", farewell(4001), 1, /code 4001/],
])("%s against the close frame %j is exit %d", async (step, payload, code, stderr) => {
  const { url } = await serveFrames([frame(CLOSE, payload)]);
  expect(await run(["check", script(step), url])).toMatchObject({ code, stderr: expect.stringMatching(stderr) });
});

test("a check closes with its code, and the answer that repeats the code is no error", async () => {
  const codes = [];
  const server = Bun.serve({
    hostname: "127.0.0.1",
    port: 0,
    fetch: (request, server) => void server.upgrade(request),
    websocket: { message() {}, close: (_, code) => void codes.push(code) },
  });
  onCleanUp(() => void server.stop(true));
  expect((await run(["check", script("> hi", "* close 4100"), `ws://127.0.0.1:${server.port}/`])).code).toBe(0);
  expect(await until(() => codes[0])).toBe(4100);
});

test("a mock sends the code of * closed to a real client", async () => {
  const mock = start(["mock", script("< bye", "* closed 4001"), "ws://127.0.0.1:0"]);
  const client = new WebSocket(`ws://127.0.0.1:${await mock.port()}/`);
  const { code } = await new Promise((resolve) => client.addEventListener("close", resolve));
  expect([code, (await mock.done()).code]).toEqual([4001, 0]);
});

test.each([
  [4100, 0],
  [1000, 3],
])("a mock that expects * close 4100 and gets %d exits %d", async (sent, exitCode) => {
  const mock = start(["mock", script("* close 4100"), "ws://127.0.0.1:0"]);
  const client = new WebSocket(`ws://127.0.0.1:${await mock.port()}/`);
  client.addEventListener("open", () => client.close(sent));
  expect((await mock.done()).code).toBe(exitCode);
});

test.each([
  ["* closed 4001", "tcp", "only a WebSocket has close codes"],
  ["* closed 1006", "ws", "not a close code"],
])("%s is refused on %s before it connects", async (step, scheme, message) => {
  const { code, stderr } = await run(["check", script(step), `${scheme}://127.0.0.1:1`]);
  expect([code, stderr]).toEqual([2, expect.stringContaining(message)]);
});

// An error or a warning says where the trouble is, and which option to try.
import { expect, test } from "bun:test";
import { bytes, tempDir } from "../support/basics.ts";
import { binary } from "../support/program.ts";
import { freePort, serve, serveText } from "../support/servers.ts";

const { run } = binary;

test("a network error names the host and the port", async () => {
  const port = await freePort();
  expect((await run(["127.0.0.1", port])).stderr).toBe(
    `confab: failed to connect to server: connection refused (127.0.0.1:${port})\n`,
  );
  expect((await run(["--proxy", `127.0.0.1:${port}`, "127.0.0.1", 1])).stderr).toContain(
    `proxy: connection refused (127.0.0.1:${port})`,
  );
  const server = await serve(({ socket }) => socket.on("data", () => socket.resetAndDestroy()));
  expect((await run(server.target, { input: "x\n" })).stderr).toContain(`reset by peer (127.0.0.1:${server.port})`);
});

test.each([
  ["a reset", (socket) => socket.resetAndDestroy(), true],
  ["a close", (socket) => socket.end(), false],
  ["an alert", (socket) => socket.end(bytes("\x15\x03\x03\0\x02\x02\x46")), true],
  ["a line", (socket) => socket.end("no\n"), false],
])("plain text that is answered with %s", async (_, answer, suggests) => {
  const server = await serve(({ socket }) => socket.once("data", () => answer(socket)));
  expect((await run(server.target, { input: "hello\n" })).stderr.includes("give --tls")).toBe(suggests);
});

test("bytes that are not UTF-8 bring one hint, and so does an unknown field in the transcript's name", async () => {
  const server = await serveText(bytes("\xff\n".repeat(100_000)));
  const { stderr } = await run(["-T", "log-%F-%Y%%F", ...server.target], { cwd: tempDir() });
  expect(stderr).toMatch(/^confab: warning: %F stays .* %Y, %m, %d and %H.*\nconfab: warning: .* -E, or use --raw\n$/);
});

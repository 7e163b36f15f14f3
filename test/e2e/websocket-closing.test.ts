// How a WebSocket is closed, and what confab then says and exits with.
import { describe, expect, test } from "bun:test";
import { numbered } from "../support/basics.ts";
import { needs } from "../support/needs.ts";
import { binary } from "../support/program.ts";
import { CLOSE, farewell, frame, serveFrames, TEXT } from "../support/websocket.ts";

const { start } = binary;

describe("a WebSocket", () => {
  const closing = (code) => async (wire) => {
    await wire.gets(CLOSE);
    wire.socket.end(frame(CLOSE, farewell(code)));
  };

  test.each([
    ["", false, true],
    ["question\n", false, true],
    ["question\n", true, false],
  ])("that is left after silence says why: input %j, answered %p", async (input, answers, says) => {
    const server = await serveFrames();
    const confab = start([server.url], { input });
    const wire = await server.next();
    if (answers) await wire.gets(TEXT).then(() => wire.send(frame(TEXT, "answer")));
    await closing(1000)(wire);
    expect([await confab.exited, /-q .*--no-shutdown/.test(confab.stderr)]).toEqual([0, says]);
  });

  test.each([[[]], [["-q", "0"]], [["--send-only"]]])(
    "whose close is answered with 1011 is exit 1: %j",
    async (flags) => {
      const server = await serveFrames();
      const confab = start([...flags, server.url], { input: "a\n" });
      await closing(1011)(await server.next());
      expect(await confab.done()).toMatchObject({ code: 1, stderr: expect.stringContaining("1011") });
    },
  );

  test("gets a close frame when -i runs out", async () => {
    const server = await serveFrames();
    const confab = start(["-i", "300ms", server.url]);
    expect([...(await (await server.next()).gets(CLOSE))]).toEqual([3, 232]);
    expect(await confab.done()).toMatchObject({ code: 1, stderr: expect.stringContaining("idle timeout") });
  });
});

needs("Linux")(
  "a peer that sends its close frame, stops reading and keeps its socket does not hold the run",
  async () => {
    const server = await serveFrames([], { afterwards: ({ socket }) => socket.pause() });
    const confab = binary.start([server.url]);
    // This is more than the peer's kernel takes, and less than ours does.
    confab.child.stdin.end(numbered(15_000));
    const wire = await server.next();
    await confab.says("000014999");
    wire.send(frame(CLOSE, farewell(1000)));

    const { code, stderr } = await confab.done();
    expect(code).toBe(1);
    expect(stderr).toMatch(/\d+ lines of stdin were not delivered/);
  },
);

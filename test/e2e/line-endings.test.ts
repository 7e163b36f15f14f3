// --eol, for devices whose lines do not end in LF.
import { expect, test } from "bun:test";
import { dataOf, events, tempPath } from "../support/basics.ts";
import { binary } from "../support/program.ts";
import { serve } from "../support/servers.ts";

const { run, start } = binary;

test("--eol cr hands a line on at its CR, and ends sent lines with CR", async () => {
  const [server, path] = [await serve(), tempPath()];
  const confab = start(["--eol", "cr", "--redact", "pw", "-T", path, ...server.target]);
  const wire = await server.next();
  confab.write("AT pw\nATI\n");
  await wire.hears("AT pw\rATI\r");
  wire.send("OK\rtwo\nparts\r");
  await confab.says("parts\n");
  wire.socket.end();
  expect((await confab.done()).lines.slice(2, -1)).toEqual(["> AT ********", "> ATI", "< OK", "< two^Jparts"]);
  expect(dataOf(events(path), "recv")).toEqual(["OK\r", "two\nparts\r"]);
  expect((await run(["--view", path])).stdout).toBe(confab.stdout);
});

test("--eol any takes CR LF for one ending, even across reads", async () => {
  const server = await serve();
  const confab = start(["--eol", "any", "--bare", ...server.target]);
  const wire = await server.next();
  wire.send("one\r");
  await confab.says("one\n");
  wire.socket.end("\ntwo\r\nthree\n");
  expect((await confab.done()).lines).toEqual(["one", "two", "three"]);
});

// Which lines are shown, and how: --only, --hide, --colors and --bare.
import { expect, test } from "bun:test";
import { dataOf, events, tempPath } from "../support/basics.ts";
import { binary } from "../support/program.ts";
import { ctrl } from "../support/pty.ts";
import { freePort, serve, serveText } from "../support/servers.ts";

const { run, terminal } = binary;
const LOG = ["\x1b[32mINFO\x1b[0m up\n", "\x1b[31mERROR\x1b[0m down\n", "INFO up again\n"];

test("filters see the plain text, live and under --view alike, and the transcript keeps every byte", async () => {
  const [server, path] = [await serveText(LOG.join("")), tempPath()];
  const flags = ["--colors", "show", "--only", "INFO up", "--only", "none", "--hide", "again"];
  const live = await run([...flags, "-T", path, ...server.target]);
  expect(live.lines.slice(2)).toEqual(["< \x1b[32mINFO\x1b[0m up\x1b[0m", "* Disconnected"]);
  expect((await run([...flags, "--view", path])).stdout).toBe(live.stdout);
  expect(dataOf(events(path), "recv")).toEqual(LOG);
});

test("--bare prints the received lines alone, and errors go to stderr", async () => {
  const server = await serveText(LOG.join(""));
  const { stdout } = await run(["--bare", "--colors", "strip", ...server.target], { input: "sent\n" });
  expect(stdout).toBe("INFO up\nERROR down\nINFO up again\n");
  const refused = ["--bare", "127.0.0.1", await freePort()];
  expect(await run(refused)).toEqual({ code: 1, stdout: "", stderr: expect.stringContaining("refused") });
  await terminal(refused, { cols: 200 }).shows(/^confab: .*refused/);
});

test("on a terminal the first colour code brings one hint, and only and hide change the filters", async () => {
  const server = await serve();
  const pty = await terminal(server.target, { cols: 120 }).prompt();
  const wire = await server.next();
  for (const line of LOG) await wire.send(line).then(() => pty.shows(line.slice(-4, -1).trim()));
  await pty.shows("INFO up again");
  expect(pty.rows.filter((row) => row.includes("--colors show"))).toHaveLength(1);
  pty.type(`${ctrl("]")}only ^a\r${ctrl("]")}hide 2\r`);
  await pty.shows("only lines that match /^a/, except those that match /2/");
  wire.send("b1\na2\na1\n");
  await pty.endsWith("* Showing only lines that match /^a/, except those that match /2/", "< a1", "confab>");
  pty.type(`${ctrl("]")}only\r${ctrl("]")}only (\r`);
  await pty.shows("Invalid regular expression");
  wire.send("b1\n");
  await pty.endsWith("< b1", "command>");
});

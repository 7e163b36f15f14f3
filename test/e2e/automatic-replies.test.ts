// The lines that confab sends by itself in answer to a server: --reply, and the replies of a protocol.
import { expect, test } from "bun:test";
import { bytes, dataOf, digest, events, tempPath, until } from "../support/basics.ts";
import { binary, everywhere } from "../support/program.ts";
import { serve } from "../support/servers.ts";

const { run } = binary;

everywhere("staying connected", ({ start }) => {
  test("--reply takes a range of emoji, as the other patterns do", async () => {
    const server = await serve((wire) => wire.send("é 😁\n"));
    start(["--reply", "(\\p{L}+) ([😀-🙏])=>$2$1", ...server.target], { input: "" });
    const wire = await server.next();
    await wire.hears("\n");
    expect(wire.text).toBe("😁é\n");
  });

  test("--reply answers with captures that cannot break the line, and --hide spares the transcript", async () => {
    const [server, path] = [await serve(), tempPath()];
    const confab = start(
      [
        "--reply",
        "^ask (.*)=>got $1 $$",
        "--reply",
        "(?i)^HI=>hello",
        "--hide",
        "^ask|^got",
        "-T",
        path,
        ...server.target,
      ],
      { input: "" },
    );
    const wire = await server.next();
    wire.send("ask a\rQUIT\r\nhi\n");
    await wire.hears("hello\n");
    wire.socket.end();
    expect([wire.text, (await confab.done()).lines.slice(2, -1)]).toEqual([
      "got aQUIT $\nhello\n",
      ["< hi", "> hello"],
    ]);
    expect(dataOf(events(path), "recv")).toHaveLength(2);
  });

  test("--protocol irc answers each form of PING, and a plain confab answers none", async () => {
    const pings = "PING :a\r\n:srv PING b c\r\n@t=1 :srv PING :d\r\n:x PRIVMSG y :PING no\r\nPING :end\r\n";
    const server = await serve((wire) => wire.send(pings));
    start(["--protocol", "irc", ...server.target], { input: "" });
    const wire = await server.next();
    await wire.hears(":end");
    expect(wire.text).toBe("PONG :a\r\nPONG b c\r\nPONG :d\r\nPONG :end\r\n");
    const plain = start(server.target);
    await plain.says(":end");
    plain.child.stdin.end();
    expect(`${await (await server.next()).rest()}`).toBe("");
  });

  test("the rest of a line that was cut is not answered", async () => {
    const server = await serve((wire) => wire.send(":n PRIVMSG #c :xPING :injected\r\nPING :end\r\n"));
    start(["--protocol", "irc", "-M", 16, ...server.target]);
    const wire = await server.next();
    await wire.hears(":end");
    expect(wire.text).toBe("PONG :end\r\n");
  });
});

test.each([
  [["--protocol", "irc"], "PING :\xe9\r\nPING :\xc3\xa9\r\n", "PONG :\xe9\r\nPONG :\xc3\xa9\r\n"],
  [["--reply", "a(.*)z=>é$1"], "\xf0\x9f\x98\x80a\xff\xe2\x82z\n", "\xc3\xa9\xff\xe2\x82\n"],
  [["-E", "shift_jis", "--reply", "a(.*)z=>$1"], "\x93\xfaa\x87\x90\x81\xe0z\n", "\x87\x90\x81\xe0\n"],
  [["-E", "iso-2022-jp", "--reply", "日(.)=>$1語!"], "\x1b$BF|K\\\x1b(B\n", "\x1b$BK\\\x1b(B\x1b$B8l\x1b(B!\n"],
  [["-E", "latin1", "--telnet", "--reply", "^a\\r(.)$=>$1"], "a\r\0\xff\xff\n", "\xff\xff\n"],
])("with %j, a capture goes back as the bytes that came", async (flags, sent, answer) => {
  const server = await serve((wire) => wire.socket.end(bytes(sent)));
  await run([...flags, ...server.target]);
  expect((await server.wires[0].rest()).toString("latin1")).toBe(answer);
});

test("a peer that goes on reading gets every one of a flood of replies", async () => {
  const { target, next } = await serve(({ socket }) => socket.write("P\n".repeat(100_000)));
  const confab = binary.start(["--bare", "--reply", "^P$=>Q", ...target]);
  const wire = await next();
  await until(() => wire.bytes.length >= 200_000 || confab.stderr);
  expect([digest(wire.text), confab.stderr]).toEqual([digest("Q\n".repeat(100_000)), ""]);
});

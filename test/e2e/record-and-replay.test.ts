// A recording replays: as a mock against itself, and to the real client that was recorded.
import { expect, test } from "bun:test";
import fc from "fast-check";
import { bytes, cleanUp, events, tempDir, tempFile, tempPath, until } from "../support/basics.ts";
import { chunkings, cuts } from "../support/chunking.ts";
import { needs } from "../support/needs.ts";
import { dovecot, redis, started } from "../support/peers.ts";
import { binary, BINARY as CONFAB, Program } from "../support/program.ts";
import { connect, freePort, serve } from "../support/servers.ts";
import { BINARY, CLOSE, farewell, frame, framesIn, MORE, serveFrames, TEXT } from "../support/websocket.ts";

const { run, start } = binary;
const asScript = async (log) => (await run(["view", log, "--as-script"])).stdout;

/** Plays two scripts against each other through a tap, and gives the check's exit code and each side's bytes. */
async function replay(checkText, mockText, scheme) {
  const mock = start(["mock", tempFile(mockText), `${scheme}://127.0.0.1:0`]);
  const port = await mock.port();
  let far = null;
  const tap = await serve(async (near) => {
    far = await connect(port);
    far.socket.write(near.bytes);
    near.socket.pipe(far.socket);
    near.socket.write(far.bytes);
    far.socket.pipe(near.socket);
  });
  const { code, stderr } = await run(["check", tempFile(checkText), `${scheme}://127.0.0.1:${tap.port}`]);
  // A check that fails before it has sent anything is passed over by the mock, which then waits for another client.
  const mockCode = code === 0 ? await mock.exited : undefined;
  return { code, stderr, mockCode, fromClient: tap.wires[0].bytes, fromServer: far.bytes };
}

const words = fc.array(fc.constantFrom("a", " ", "é", "😀", "...", ".", "{{", "}}", "#", "\\", '"', "\t", "\x1b"), {
  maxLength: 5,
});
const text = words.map((all) => all.join(""));
const literal = (value) => `{{${JSON.stringify(value).replaceAll("}", "\\u007d")}}}`;
const dialogue = (reply, request) => fc.array(fc.tuple(reply, request), { minLength: 1, maxLength: 4 });
const property = (...all) =>
  fc.assert(fc.asyncProperty(...all).afterEach(cleanUp), { seed: 22, numRuns: 12, endOnFailure: true });

test("any dialogue of lines and prompts replays byte for byte, and a changed reply fails", async () => {
  const reply = fc.tuple(text, fc.constantFrom("\n", "\r\n", "x: ")).map((all) => all.join(""));
  await property(dialogue(reply, text), cuts, fc.nat(), async (turns, lengths, changed) => {
    const server = await serve(async (wire) => {
      for (const [index, [said]] of turns.entries()) {
        for (const chunk of chunkings(Buffer.from(said), lengths)[2]) await wire.send(chunk);
        await until(() => wire.text.split("\n").length > index + 1);
      }
      wire.socket.end();
    });
    const stepsOf = (all) =>
      all.map(([said, answer]) => {
        const ending = /\r?\n$/.exec(said)?.[0] ?? "";
        const step = `<${ending ? "" : "-"} ${literal(said.slice(0, said.length - ending.length))}`;
        return `${step}\n> ${literal(answer)}\n`;
      });
    const log = tempPath();
    expect(await run(["check", tempFile(stepsOf(turns).join("")), "-T", log, ...server.target])).toMatchObject({
      code: 0,
    });
    const recording = await asScript(log);
    const again = await replay(recording, recording, "tcp");
    expect([again.code, again.mockCode, `${again.fromClient}`, `${again.fromServer}`]).toEqual([
      0,
      0,
      server.wires[0].text,
      turns.map(([said]) => said).join(""),
    ]);
    const other = turns.map(([said, answer], index) => [index === changed % turns.length ? `z${said}` : said, answer]);
    expect((await replay(`* timeout 300ms\n${recording}`, stepsOf(other).join(""), "tcp")).code).toBe(3);
  });
});

test("any dialogue of text and binary messages replays message for message, and a changed reply fails", async () => {
  const message = fc.oneof(
    fc.array(fc.oneof(text, fc.constantFrom("\n", "\r\n", "\0"))).map((all) => [TEXT, Buffer.from(all.join(""))]),
    fc.uint8Array({ minLength: 1, maxLength: 400, size: "max" }).map((data) => [BINARY, Buffer.from(data)]),
  );
  const step = ([opcode, data]) => (opcode === TEXT ? literal(`${data}`) : `{{hex "${data.toHex()}"}}`);
  const stepsOf = (all) =>
    `* whole-messages\n${all.map(([said, answer]) => `< ${step(said)}\n> ${step(answer)}\n`).join("")}`;
  const messagesIn = (wire) =>
    framesIn(wire.subarray(wire.indexOf("\r\n\r\n") + 4)).flatMap(({ opcode, data }) =>
      opcode === CLOSE ? [] : [[opcode, data]],
    );
  await property(dialogue(message, message), fc.nat(9), fc.nat(), async (turns, cut, changed) => {
    const afterwards = async (wire) => {
      for (const [index, [[opcode, data]]] of turns.entries()) {
        await wire.send(frame(opcode, data.subarray(0, cut), { fin: false }));
        await wire.send(frame(MORE, data.subarray(cut)));
        await until(() => wire.frames().length > index);
      }
      wire.socket.end(frame(CLOSE, farewell(1000)));
    };
    const [server, log] = [await serveFrames([], { afterwards }), tempPath()];
    expect(await run(["check", tempFile(stepsOf(turns)), "-T", log, server.url])).toMatchObject({ code: 0 });
    const recording = await asScript(log);
    const again = await replay(recording, recording, "ws");
    expect([again.code, again.mockCode, messagesIn(again.fromClient), messagesIn(again.fromServer)]).toEqual([
      0,
      0,
      turns.map(([, answer]) => answer),
      turns.map(([said]) => said),
    ]);
    const longer = ([opcode, data]) => [opcode, Buffer.concat([data, Buffer.from("\nz")])];
    const other = turns.map(([said, answer], index) => [
      index === changed % turns.length ? longer(said) : said,
      answer,
    ]);
    expect((await replay(recording, stepsOf(other), "ws")).code).toBe(3);
  });
});

test("bytes that are not UTF-8 are kept under -E latin1, and refused without", async () => {
  const said = bytes("caf\xe9\r\n\xff\n");
  const [server, spoilt, kept] = [await serve(({ socket }) => socket.end(said)), tempPath(), tempPath()];
  await run(["-T", spoilt, ...server.target]);
  expect(await run(["view", spoilt, "--as-script"])).toMatchObject({
    code: 2,
    stderr: expect.stringContaining("-E latin1"),
  });
  await run(["-T", kept, "-E", "latin1", ...server.target]);
  const mock = start(["mock", "-E", "latin1", tempFile(await asScript(kept)), "127.0.0.1", 0]);
  expect(await (await connect(await mock.port())).rest()).toEqual(said);
  expect(events(kept)[0].encoding).toBe("latin1");
});

test.each(["end", "resetAndDestroy"])("a line that was read by the fallback is refused too, after %s", async (how) => {
  const codeFor = async (said) => {
    const [server, log] = [await serve((wire) => wire.send(said)), tempPath()];
    const confab = start(["--protocol", "irc", "-T", log, ...server.target], { input: "" });
    await confab.says("café");
    (await server.next()).socket[how]();
    await confab.done();
    const { code, stderr } = await run(["view", log, "--as-script"]);
    return [code, stderr.includes("-E latin1")];
  };
  expect([...(await codeFor(bytes("caf\xe9\r\n"))), ...(await codeFor("café\r\n"))]).toEqual([2, true, 0, false]);
});

async function ftp() {
  const port = await freePort();
  const flags = ["-i", "127.0.0.1", "-p", port, "-d", tempDir(), "-u", "joe", "-P", "hunter2"];
  await started(["/usr/bin/python3", "-m", "pyftpdlib", ...flags], port);
  return port;
}

const python = (source) => `python3 -c 'import os; at = ("127.0.0.1", int(os.environ["CONFAB_PORT"])); ${source}'`;
async function smtpPort() {
  const port = await freePort();
  await started(["/usr/bin/python3", "-m", "aiosmtpd", "-n", "-l", `127.0.0.1:${port}`], port);
  return port;
}

const http = () => serve((wire) => wire.hears("\r\n\r\n").then(() => wire.socket.end("HTTP/1.0 200 OK\r\n\r\nhello")));

/** Each has what it needs, its server, its command, and the edit that its recording needs, if any. */
const CLIENTS = {
  smtplib: [
    ["aiosmtpd"],
    smtpPort,
    python(
      `import smtplib; s = smtplib.SMTP(*at, "me"); print(s.sendmail("a@example.org", "b@example.org", "Subject: a\\n\\n.b\\n"), s.quit())`,
    ),
  ],
  swaks: [
    ["aiosmtpd", "swaks"],
    smtpPort,
    "swaks -S -s 127.0.0.1:$CONFAB_PORT -f a@example.org -t b@example.org -h me",
    // The message has the time in it.
    (recording) => recording.replace(/^(> (?:Date|Subject|Message-Id): ).*/gm, "$1..."),
  ],
  imaplib: [
    ["dovecot", "root"],
    async () => (await dovecot()).imap,
    python(`import imaplib; s = imaplib.IMAP4(*at); s.login("joe", "hunter2"); print(s.select(), s.logout())`),
    // The tags begin with random letters.
    (recording) => recording.replace(/^([<>] )[A-P]+(?=\d+ )/gm, "$1{{tag}}"),
  ],
  poplib: [
    ["dovecot", "root"],
    async () => (await dovecot()).pop3,
    python(
      `import poplib; s = poplib.POP3(*at); s.user("joe"); s.pass_("hunter2"); print(s.stat(), s.list(), s.quit())`,
    ),
  ],
  ftplib: [
    ["pyftpdlib"],
    ftp,
    python(`import ftplib; s = ftplib.FTP(); s.connect(*at); s.login("joe", "hunter2"); print(s.pwd(), s.quit())`),
  ],
  "redis-cli": [
    ["redis-server", "redis-cli"],
    async () => (await redis()).port,
    "redis-cli -p $CONFAB_PORT --no-auth-warning -a hunter2 echo hello",
  ],
  curl: [
    ["curl"],
    async () => (await http()).port,
    // The port is in the Host header, unless it is replaced.
    "curl -sS --noproxy '*' -H 'Host: example.org' http://127.0.0.1:$CONFAB_PORT/",
  ],
};

for (const [name, [wanted, server, command, edit = (recording) => recording]] of Object.entries(CLIENTS))
  needs("python3", ...wanted)(`${name}, recorded through a relay, gets the same from a mock`, async () => {
    const log = tempPath();
    const relay = start(["-l", "-T", log, "-c", `'${CONFAB}' --raw 127.0.0.1 ${await server()}`, "127.0.0.1", 0]);
    const real = await new Program(["sh", "-c", command], { env: { CONFAB_PORT: await relay.port() } }).done();
    expect([real.code, await relay.exited]).toEqual([0, 0]);
    const recording = tempFile(edit(await asScript(log)));
    expect(await run(["mock", recording, "127.0.0.1", 0, "--", "sh", "-c", command])).toEqual(real);
  });

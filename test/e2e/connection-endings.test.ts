import { describe, expect, test } from "bun:test";
import { openSync, readFileSync } from "node:fs";
import { digest, events, kindsOf, noise, numbered, readText, tempFile, tempPath, until } from "../support/basics.ts";
import { good, present, trust } from "../support/certificates.ts";
import { needs } from "../support/needs.ts";
import { scriptedPeer } from "../support/peers.ts";
import { BINARY, binary, ENV, Program } from "../support/program.ts";
import { ctrl, Pty } from "../support/pty.ts";
import { connect, serve, serveEcho, serveText } from "../support/servers.ts";

const { start, run, ncat, terminal } = binary;
const withPeer = needs("python3", "Linux");
const TEXT = numbered(4000);
const TEN_LINES = numbered(10);
const fromFile = (contents) => ({ stdin: openSync(tempFile(contents), "r") });
const QUIET_SUCCESS = { code: 0, stderr: "" };

async function throughProxy() {
  return ["--proxy", `127.0.0.1:${await ncat(["-vl", "--proxy-type", "http", "127.0.0.1", 0]).port()}`];
}

const SOURCES = {
  "a raw file": () => [["--raw"], fromFile(TEXT)],
  "piped lines": () => [[], { input: TEXT }],
  "--send-only": () => [["--raw", "--send-only"], fromFile(TEXT)],
  "a child": () => [["--raw", "-e", `/bin/cat ${tempFile(TEXT)}`]],
  Lua: () => [["--raw", "--lua-exec", tempFile(`io.write([[${TEXT}]])`)]],
};
const WAYS = { plain: {}, TLS: { secure: true }, "a proxy": { proxy: true } };
const NCAT = binary.ncatCommand[0];
const shell = (script) => new Program(["bash", "-c", script], { input: "" }).done();
const LINES = numbered(4000);

describe("a slow peer gets everything", () => {
  withPeer("from every source, plain, over TLS and through a proxy", async () => {
    const cases = Object.entries(SOURCES).flatMap(([source, make]) =>
      Object.entries(WAYS).map(async ([way, { secure, proxy }]) => {
        const peer = await scriptedPeer("chat-slowly", { secure });
        const [flags, options] = make();
        const { code, stderr } = await start(
          [...flags, ...(proxy ? await throughProxy() : []), ...peer.target],
          options,
        ).done();
        expect([source, way, code, stderr, digest(await peer.heard())]).toEqual([source, way, 0, "", digest(TEXT)]);
      }),
    );
    await Promise.all(cases);
  });

  withPeer("from every source of a listener", async () => {
    const cases = Object.entries(SOURCES).map(async ([source, make]) => {
      const [flags, options] = make();
      const listener = start([...flags, "-vl", "127.0.0.1", 0], options);
      const peer = await scriptedPeer("chat-slowly", { connect: await listener.port() });
      expect([source, await listener.exited, digest(await peer.heard())]).toEqual([source, 0, digest(TEXT)]);
    });
    await Promise.all(cases);
  });

  withPeer("from a broker, after it has half-closed", async () => {
    const port = await ncat(["-vl", "--broker", "127.0.0.1", 0]).port();
    const peer = await scriptedPeer("await-data sleep=0.5 half-close read-slowly", { connect: port });
    await (await connect(port)).send(TEXT);
    expect(digest(await peer.heard())).toBe(digest(TEXT));
  });

  withPeer("where the system cannot say what was acknowledged", async () => {
    const peer = await scriptedPeer("chat-slowly");
    const sender = ncat(["--send-only", ...peer.target], { ...fromFile(TEXT), env: { CONFAB_PORTABLE: "1" } });
    expect([await sender.exited, digest(await peer.heard())]).toEqual([0, digest(TEXT)]);
  });

  withPeer("unless the user cuts it short, and is told how much was left", async () => {
    for (const flags of [
      ["-q", "0", "-w", "500ms"],
      ["-i", "300ms"],
    ]) {
      const peer = await scriptedPeer("sleep=60");
      const { code, stderr } = await ncat([...flags, ...peer.target], fromFile(TEXT)).done();
      const [, lost, acknowledged] =
        /(\d+) bytes of stdin were not delivered; the peer acknowledged (\d+) of 400000/.exec(stderr);
      expect([code, Number(lost) + Number(acknowledged), acknowledged > 0]).toEqual([1, TEXT.length, true]);
    }
  });
});

describe("a peer that stops sending", () => {
  withPeer("gets a pipe that pauses, if it never spoke or goes on taking bytes", async () => {
    const cases = [[], ["--raw"]].flatMap((flags) =>
      ["half-close read", "say=hello half-close read"].map(async (steps) => {
        const peer = await scriptedPeer(steps);
        const confab = start(["-v", ...flags, ...peer.target]);
        await confab.says(steps.startsWith("say") ? "hello" : "Connected");
        confab.write("a\n");
        // The pause is what is being tested: it is longer than any timer of the ending.
        await Bun.sleep(3500);
        confab.child.stdin.end("b\n");
        expect([await confab.exited, `${await peer.heard()}`]).toEqual([0, "a\nb\n"]);
      }),
    );
    await Promise.all(cases);
  });

  test("is not waited for after a goodbye, except under -k", async () => {
    const server = await serveText("bye\n");
    const staying = ncat(["-k", ...server.target]);
    const wire = await server.next();
    expect(await ncat(server.target).done()).toMatchObject({ ...QUIET_SUCCESS, stdout: "bye\n" });
    staying.child.stdin.end("late\n");
    expect([await staying.exited, `${await wire.rest()}`]).toEqual([0, "late\n"]);
  });

  withPeer("and has gone makes later input a failure, but not blank lines or none", async () => {
    for (const [late, code] of [
      ["late\n", 1],
      ["\n \r\n", 0],
      ["", 0],
    ]) {
      const peer = await scriptedPeer("say=bye");
      const confab = start(["-k", ...peer.target]);
      await peer.heard();
      confab.child.stdin.end(late);
      expect([late, await confab.exited, /1 line of stdin was not delivered/.test(confab.stderr)]).toEqual([
        late,
        code,
        code === 1,
      ]);
    }
  });

  test("still feeds a child that has closed its stdout, for as long as the child takes", async () => {
    const [path, server] = [tempPath(), await serve()];
    const confab = ncat(["-c", `exec >&-; sleep 2.5; cat >${path}`, ...server.target]);
    const wire = await server.next();
    await wire.rest();
    wire.socket.end(TEXT);
    expect([await confab.exited, digest(readText(path))]).toEqual([0, digest(TEXT)]);
  });

  withPeer("and then goes away leaves a slow child to finish its input", async () => {
    const [path, peer] = [tempPath(), await scriptedPeer("say=whole half-close sleep=0.2 reset")];
    expect(await run(["-c", `sleep 4; cat >${path}`, ...peer.target])).toMatchObject(QUIET_SUCCESS);
    expect(readText(path)).toBe("whole\n");
  });
});

describe("what did not arrive is a failure", () => {
  withPeer("piped lines, plain and over TLS", async () => {
    for (const secure of [false, true]) {
      const [peer, path] = [await scriptedPeer("lines=3", { secure }), tempPath()];
      const { code, stderr } = await run(["-d", "200ms", "-T", path, ...peer.target], { input: TEN_LINES });
      expect([code, kindsOf(events(path)).at(-1)]).toEqual([1, "error"]);
      expect(stderr).toContain("7 lines of stdin were not delivered; the peer acknowledged 3 of 10 lines");
    }
  });

  withPeer("a script", async () => {
    const peer = await scriptedPeer("lines=3");
    const { code, stderr } = await run(["-S", tempFile(TEN_LINES), "--startup-wait-ms", 200, ...peer.target]);
    expect([code, stderr]).toEqual([1, expect.stringContaining("3 of 10 lines")]);
  });

  withPeer("a child's output", async () => {
    const peer = await scriptedPeer("lines=1");
    const { code, stderr } = await ncat(["-c", "echo one; cat; echo two", ...peer.target]).done();
    expect([code, stderr]).toEqual([1, expect.stringContaining("4 bytes of the output of /bin/sh were not delivered")]);
  });

  withPeer("any source, to a peer that resets", async () => {
    const cases = Object.entries(SOURCES).flatMap(([source, make]) =>
      Object.entries(WAYS).map(async ([way, { secure, proxy }]) => {
        const peer = await scriptedPeer("lines=5 reset", { secure });
        const [flags, options] = make();
        const { code, stderr } = await start(
          [...flags, ...(proxy ? await throughProxy() : []), ...peer.target],
          options,
        ).done();
        expect([source, way, code, stderr]).toEqual([source, way, 1, expect.stringMatching(/not delivered|lost/)]);
      }),
    );
    await Promise.all(cases);
  });

  withPeer("a typed line only gets a notice", async () => {
    const peer = await scriptedPeer("say=bye");
    const pty = await terminal(["-k", ...peer.target]).prompt();
    await peer.heard();
    await pty.shows("< bye");
    pty.type("too late\r");
    await pty.shows("* 1 typed line did not reach the peer");
    pty.type(ctrl("d"));
    expect(await pty.exited).toBe(0);
  });

  withPeer("under --reconnect it is sent again from a whole line, and a reset is reported", async () => {
    const input = numbered(20_000);
    for (const secure of [false, true]) {
      const peer = await scriptedPeer(`${"await-data sleep=0.2 / ".repeat(4)}read`, { secure });
      const { code, stderr } = await run(["--reconnect", "--reconnect-delay", "10ms", "-q", 4, ...peer.target], {
        input,
      });
      const last = `${await peer.heard(4)}`;
      expect([last.length % 100, input.endsWith(last), last.length > input.length / 2]).toEqual([0, true, true]);
      expect([code, stderr]).toEqual([1, expect.stringContaining("the peer reset 4 connections")]);
    }
  });

  withPeer("under --reconnect nothing is lost or doubled when each connection closes well", async () => {
    const peer = await scriptedPeer("lines=3 / lines=4 / read");
    const confab = await run(["--reconnect", "--reconnect-delay", "10ms", "-d", "100ms", "-q", 1, ...peer.target], {
      input: TEN_LINES,
    });
    expect([confab.code, (await Promise.all([0, 1, 2].map(peer.heard))).join("")]).toEqual([0, TEN_LINES]);
  });
});

describe("TLS", () => {
  withPeer("an end inside a record is a failure, and one between records is not", async () => {
    for (const [steps, code] of [
      ["say=hello torn-record", 1],
      ["say=hello", 0],
    ]) {
      const result = await run(["--recv-only", ...(await scriptedPeer(steps, { secure: true })).target]);
      expect([result.code, result.lines.includes("< hello")]).toEqual([code, true]);
    }
  });

  withPeer("a download from a server that never reads is whole", async () => {
    for (const [steps, input] of [
      ["pour=20000000", ""],
      ["pour=9000000 sleep=1 pour=11000000", ""],
      ["lines=1 pour=20000000", "GET\n"],
    ]) {
      const { code, output } = await ncat((await scriptedPeer(steps, { secure: true })).target, { input }).done();
      expect([code, output.length]).toEqual([0, 20_000_000]);
    }
  });

  withPeer("a peer that waits for our end sees it", async () => {
    for (const input of ["", "question\n"]) {
      const peer = await scriptedPeer("read say=answer", { secure: true });
      expect(await ncat(peer.target, { input }).done()).toMatchObject({ code: 0, stdout: "answer\n" });
    }
  });

  test("each direction outlives the other", async () => {
    const data = noise(3_000_000);
    const listener = ncat(["-vl", "--ssl", ...present(good), "127.0.0.1", 0], { input: "" });
    const client = ncat(["--ssl", ...trust(), "127.0.0.1", await listener.port()]);
    await until(() => client.child.stdout.readableEnded);
    client.child.stdin.end(data);
    expect([await client.exited, await listener.exited, digest(listener.output)]).toEqual([0, 0, digest(data)]);
  });

  needs("openssl", "Linux")("a DTLS listener passes the end of its stdin on", async () => {
    const listener = start(["-ul", "--tls", ...present(good), "127.0.0.1", 0], { input: "last\n" });
    const client = await start(["-u", "--tls", ...trust(), "127.0.0.1", await listener.port()]).done();
    expect([client.code, client.lines.slice(-2), await listener.exited]).toEqual([0, ["< last", "* Disconnected"], 0]);
  });
});

test("a protocol's server answers before it is told of the end, and is told even without a QUIT", async () => {
  const server = await serve(({ socket }) => {
    socket.on("end", () => socket.destroy());
    socket.once("data", () => setTimeout(() => socket.write("a OK\r\n"), 300));
  });
  const { code, lines } = await run(["--protocol", "imap", ...server.target], { input: "a NOOP\n" });
  expect([code, lines.slice(-2)]).toEqual([0, ["< a OK", "* Disconnected"]]);
});

describe("as a job of the shell", () => {
  const inShell = (script) => new Pty(["bash", "-c", script], { env: ENV });

  needs("Linux")("under nohup, stdin is no input and SIGHUP is ignored", async () => {
    const [server, log, pid] = [await serve(), tempPath(), tempPath()];
    const pty = inShell(`echo $$ >${pid}; exec nohup ${BINARY} -T ${log} ${server.target.join(" ")} >/dev/null`);
    const wire = await server.next();
    process.kill(Number(readFileSync(pid, "utf8")), "SIGHUP");
    await wire.send("still here\n");
    await until(() => readText(log).includes("still here"));
    expect(wire.ended).toBe(false);
    wire.socket.end();
    expect(await pty.exited).toBe(0);
  });

  needs("Linux")("in a background process group, SIGTERM ends it with the transcript complete", async () => {
    for (const flags of ["", "--raw"]) {
      const [server, log] = [await serve((wire) => wire.send("hello\n")), tempPath()];
      const pty = inShell(`timeout 2 ${BINARY} ${flags} -T ${log} ${server.target.join(" ")}; echo "status $?"`);
      pty.type("typed ahead\r");
      await pty.shows("status 124");
      expect(kindsOf(events(log)).slice(-2)).toEqual(["recv", "disconnect"]);
    }
  });

  needs("Linux")("after Ctrl-Z and bg it goes on, and fg brings the prompt back", async () => {
    const server = await serve();
    const pty = new Pty(["bash", "--norc", "-i"], { env: { ...ENV, PS1: "$ " }, cols: 200 });
    pty.type(`${BINARY} ${server.target.join(" ")}\r`);
    const wire = await server.next();
    await pty.prompt();
    pty.type(ctrl("z"));
    await pty.shows("Stopped");
    pty.type("bg\r");
    await pty.shows(/&$/);
    pty.type("echo shell''works\r");
    await pty.shows("shellworks");
    wire.send("in the background\n");
    await pty.shows("< in the background");
    pty.type("fg\r");
    await pty.prompt();
    pty.type("back\r");
    expect(await wire.hears("back\n")).toBe(true);
  });
});

test("-q does not count the time in which stdout is not being read", async () => {
  const server = await serve((wire) => wire.hears("get\n").then(() => wire.send(Buffer.alloc(20e6))));
  const { stdout } = await shell(`echo get | ${NCAT} -q 1 ${server.target.join(" ")} | (sleep 3; wc -c)`);
  expect(stdout.trim()).toBe("20000000");
});

withPeer("-q 0 waits for a peer that is slow to start reading", async () => {
  const peer = await scriptedPeer("sleep=2.5 read");
  const { code } = await ncat(["-q", 0, ...peer.target], { input: LINES }).done();
  expect([code, digest(await peer.heard())]).toEqual([0, digest(LINES)]);
});

withPeer("a TLS peer that dies on unread data is a failure, and one that reads it all is none", async () => {
  const text = numbered(100);
  for (const flags of [[], ["--send-only"], ["-e", `/bin/cat ${tempFile(text)}`]])
    for (const [steps, code] of [
      ["sleep=1", 1],
      ["read", 0],
    ]) {
      const peer = await scriptedPeer(steps, { secure: true });
      expect([flags, steps, await ncat([...flags, ...peer.target], { input: text }).exited]).toEqual([
        flags,
        steps,
        code,
      ]);
    }
});

test("leaving an idle pipe after a goodbye is said on stderr, and in raw mode only under -v", async () => {
  const { target } = await serveText("bye\n");
  const runs = [start(target), ncat(target), ncat(["-v", ...target]), start(target, { input: "" })];
  const results = await Promise.all(runs.map((each) => each.done()));
  expect(results.map(({ code, stderr }) => [code, stderr.includes("-k waits")]).join(" ")).toBe(
    "0,true 0,false 0,true 0,false",
  );
});

needs("Linux")("-i does not fire after SIGSTOP if data is waiting", async () => {
  const server = await serve();
  const confab = start(["-i", 1, ...server.target]);
  const wire = await server.next();
  await confab.says("Connected");
  confab.child.kill("SIGSTOP");
  await until(() => readFileSync(`/proc/${confab.child.pid}/stat`, "utf8").includes(") T"));
  await wire.send("waiting\n");
  // The stop is what is being tested: it is longer than -i.
  await Bun.sleep(1500);
  confab.child.kill("SIGCONT");
  await confab.says("< waiting");
  wire.socket.end();
  expect(await confab.exited).toBe(0);
});

test("a reader that leaves the pipeline is nothing to complain of", async () => {
  const target = (await serveEcho()).target.join(" ");
  for (const command of [NCAT, `${binary.confabCommand[0]} --bare`])
    expect(await shell(`yes | ${command} ${target} | head -1`)).toEqual({ code: 0, stdout: "y\n", stderr: "" });
});

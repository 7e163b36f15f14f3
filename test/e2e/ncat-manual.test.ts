// The examples of Ncat's manual, kept to loopback, and confab against Debian's ncat in both roles.
import { describe, expect, test } from "bun:test";
import { closeSync, openSync } from "node:fs";
import { bytes, digest, noise, onCleanUp, tempFile, tempPath, until } from "../support/basics.ts";
import { authority, filesOf, good, present } from "../support/certificates.ts";
import { needs } from "../support/needs.ts";
import { binary, Program } from "../support/program.ts";
import { connect, freePort, serve, serveEcho, serveText } from "../support/servers.ts";

const DATA = noise(3_000_000);
const ours = binary.ncatCommand;

function inputFile() {
  const fd = openSync(tempFile(DATA), "r");
  onCleanUp(() => closeSync(fd));
  return { stdin: fd };
}

/** Sends `sent`, and returns the first `length` bytes of the answer, with stdin left open. */
async function exchange(command, sent, length = sent.length) {
  const program = new Program(command);
  program.write(sent);
  await until(
    () => program.output.length >= length,
    () => program.stderr,
  );
  return program.output;
}

describe.each([
  ["confab to confab", test, ours, ours],
  ["ncat to confab", needs("ncat"), ["ncat"], ours],
  ["confab to ncat", needs("ncat"), ours, ["ncat"]],
])("%s", (_, test, client, server) => {
  async function listen(flags, options) {
    const target = ["127.0.0.1", await freePort()];
    const program = new Program([...server, "-v", "-l", ...flags, ...target], options);
    await program.says("Listening");
    return [target, program];
  }

  test("sends a file to a listener", async () => {
    const [target, listener] = await listen([]);
    const sender = await new Program([...client, ...target], inputFile()).done();
    expect([sender.code, digest((await listener.done()).output), listener.code]).toEqual([0, digest(DATA), 0]);
  });

  test("fetches a file from a one-file server", async () => {
    const [target, listener] = await listen([], inputFile());
    const fetcher = new Program([...client, ...target]);
    await until(() => fetcher.output.length === DATA.length);
    fetcher.child.stdin.end();
    expect([digest((await fetcher.done()).output), fetcher.code, await listener.exited]).toEqual([digest(DATA), 0, 0]);
  });

  test("redirects a port", async () => {
    const origin = await serveEcho();
    const [target] = await listen(["--sh-exec", [...server, ...origin.target].join(" "), "--keep-open"]);
    const sent = DATA.subarray(0, 50_000);
    for (let visit = 0; visit < 2; visit++)
      expect(digest(await exchange([...client, ...target], sent))).toBe(digest(sent));
  });

  test("serves a shell, also with a limit and an access list", async () => {
    for (const limits of [[], ["--max-conns", 3, "--allow", "127.0.0.0/24"]]) {
      const [target] = await listen(["--exec", "/bin/bash", ...limits, "--keep-open"]);
      expect(`${await exchange([...client, ...target], "echo $((6 * 7))\n", 3)}`).toBe("42\n");
    }
  });

  test("goes through an HTTP proxy, also with Digest authentication", async () => {
    for (const auth of [[], ["--proxy-auth", "joe:secret"]]) {
      const [[target], origin] = [await listen(["--proxy-type", "http", ...auth]), await serveEcho()];
      expect(`${await exchange([...client, "--proxy", target.join(":"), ...auth, ...origin.target], "through")}`).toBe(
        "through",
      );
    }
  });

  test("echoes over TLS, UDP and a Unix socket", async () => {
    for (const flags of [["--ssl"], ["--udp"]]) {
      const [target] = await listen([...flags, "-e", "/bin/cat"]);
      expect(`${await exchange([...client, ...flags, ...target], "echo")}`).toBe("echo");
    }
    const path = tempPath();
    await new Program([...server, "-v", "-l", "-U", path, "-e", "/bin/cat"]).says("Listening");
    expect(`${await exchange([...client, "-U", path], "echo")}`).toBe("echo");
  });
});

needs("ncat")("the SOCKS examples send the bytes that ncat sends", async () => {
  for (const [type, auth, replies] of [
    ["socks4", "joe", ["\0\x5a\0\0\0\0\0\0"]],
    ["socks5", "joe:secret", ["\x05\x02", "\x01\0", "\x05\0\0\x01\0\0\0\0\0\0"]],
  ]) {
    const proxy = await serve(({ socket }) => {
      const script = [...replies, "220 smtphost\r\n"];
      socket.on("data", () => socket.write(bytes(script.shift())));
    });
    for (const program of [["ncat"], ours])
      await exchange(
        [...program, "--proxy", proxy.target.join(":"), "--proxy-type", type, "--proxy-auth", auth, "smtphost", 25],
        "hello\n",
      );
    expect(proxy.wires[1].bytes).toEqual(proxy.wires[0].bytes);
  }
});

needs("ncat")("the dumps are laid out as ncat's, and bad proxy requests get its statuses", async () => {
  const [server, closed] = [await serveText(DATA.subarray(0, 300)), `127.0.0.1:${await freePort()}`];
  const requests = [
    "junk",
    "GET / HTTP/1.0",
    `PUT http://${closed}/ HTTP/1.0`,
    `POST http://${(await serve()).target.join(":")}/ HTTP/1.0`,
    `CONNECT ${closed} HTTP/1.0`,
    `GET http://${closed}/ HTTP/1.0`,
  ];
  const results = [];
  for (const program of [["ncat"], ours]) {
    const [dump, hex, port] = [tempPath(), tempPath(), await freePort()];
    await new Program([...program, "--recv-only", "-o", dump, "-x", hex, ...server.target]).done();
    await new Program([...program, "-vl", "--proxy-type", "http", "127.0.0.1", port]).says("Listening");
    const statuses = [];
    for (const request of [...requests, `GET http://127.0.0.1:${port}/ HTTP/1.0`]) {
      const wire = await connect(port);
      wire.send(`${request}\r\n\r\n`);
      statuses.push(`${await wire.rest()}`.split("\r\n")[0]);
    }
    results.push([await Bun.file(dump).bytes(), await Bun.file(hex).text(), statuses]);
  }
  expect(results[1]).toEqual(results[0]);
});

needs("curl")("curl uses the proxy for GET, HEAD, POST and CONNECT, with Basic, Digest and TLS", async () => {
  const fetch = async (request) => new Response(`${request.method} ${digest(await request.bytes())}`);
  const origin = Bun.serve({ hostname: "127.0.0.1", port: 0, fetch });
  onCleanUp(() => origin.stop(true));
  for (const [scheme, flags] of [
    ["http", []],
    ["https", ["--ssl", ...present(good)]],
  ]) {
    const port = await binary
      .ncat(["-vl", "--proxy-type", "http", "--proxy-auth", "joe:secret", ...flags, "127.0.0.1", 0])
      .port();
    const via = ["curl", "-sS", "-x", `${scheme}://127.0.0.1:${port}`, "--proxy-cacert", filesOf(authority).cert];
    const curl = async (...args) => {
      const { stdout, stderr } = await new Program([...via, ...args, origin.url]).done();
      return stdout + stderr;
    };
    for (const auth of ["--proxy-basic", "--proxy-digest"]) {
      const as = ["-U", "joe:secret", auth];
      expect(await curl(...as)).toStartWith("GET 0 ");
      expect(await curl(...as, "--head")).toContain("200 OK");
      expect(await curl(...as, "--data-binary", `@${tempFile(DATA)}`)).toBe(`POST ${digest(DATA)}`);
      expect(await curl(...as, "--proxytunnel")).toStartWith("GET 0 ");
      expect(await curl("-U", "joe:wrong", auth, "-w", "%{http_code}")).toBe("407");
    }
  }
});

import { expect, test } from "bun:test";
import { splitUserInfo } from "../../src/base/target.ts";
import { digestResponse } from "../../src/wire/proxy/http-auth.ts";
import { bytes, digest, noise, readText, tempFile, tempPath } from "../support/basics.ts";
import { needs } from "../support/needs.ts";
import { binary, eachForm, Program } from "../support/program.ts";
import { connect, freePort, serve, serveEcho } from "../support/servers.ts";

const SOCKS4_OK = "\0\x5a\0\0\0\0\0\0";

eachForm("through a proxy", ({ ncat }) => {
  // No target here is ever contacted: the proxy is a script.
  test.each([
    ["http", ["far.test"], [["CONNECT far.test:25 HTTP/1.0\r\nHost: far.test:25\r\n\r\n", "HTTP/1.1 200 OK\r\n\r\n"]]],
    ["http", ["::1", "--proxy-dns", "none"], [["CONNECT [::1]:25 ", "HTTP/1.1 200 OK\n\n"]]],
    [
      "socks4",
      ["localhost", "--proxy-dns", "local", "--proxy-auth", "joe"],
      [["\x04\x01\0\x19\x7f\0\0\x01joe\0", SOCKS4_OK]],
    ],
    ["socks4", ["localhost", "--proxy-dns", "both"], [["\x04\x01\0\x19\x7f\0\0\x01\0", SOCKS4_OK]]],
    ["socks4", ["localhost"], [["\x04\x01\0\x19\0\0\0\x01\0localhost\0", SOCKS4_OK]]],
    [
      "socks5",
      ["far.test", "--proxy-auth", "joe:a:b"],
      [
        ["\x05\x02\0\x02", "\x05\x02"],
        ["\x01\x03joe\x03a:b", "\x01\0"],
        ["\x05\x01\0\x03\x08far.test\0\x19", "\x05\0\0\x03\x02ab\0\0"],
      ],
    ],
  ])("%s %j keeps a banner that shares the reply's packet", async (type, [host, ...flags], script) => {
    const proxy = await serve();
    const client = ncat(["--proxy", proxy.target.join(":"), "--proxy-type", type, ...flags, host, 25], {
      input: "mine",
    });
    const wire = await proxy.next();
    for (const [index, [request, reply]] of script.entries()) {
      await wire.hears(bytes(request));
      expect(wire.text).not.toContain("mine");
      wire.send(bytes(index === script.length - 1 ? `${reply}banner` : reply));
    }
    await wire.hears("mine");
    wire.socket.end();
    expect(await client.done()).toMatchObject({ code: 0, stdout: "banner", stderr: "" });
  });

  test.each([
    ["http", "HTTP/1.0 403 No\x1b[2J\r\n\r\n", "not HTTP"],
    ["http", "HTTP/1.0 407 Who\r\n\r\n", "give --proxy-auth"],
    ["http", "x".repeat(20_000), "longer than"],
    ["socks4", "\0\x5b\0\0\0\0\0\0", "rejected"],
    ["socks5", "\x05\0\x05\x05", "connection refused"],
    ["socks5", "\x05", "closed the connection"],
  ])("a refusal by %s is explained: %#", async (type, reply, message) => {
    const proxy = await serve(({ socket }) => socket.once("data", () => socket.end(bytes(reply))));
    const client = await ncat(["--proxy", proxy.target.join(":"), "--proxy-type", type, "far.test", 25]).done();
    expect(client).toMatchObject({ code: 1, stderr: expect.stringContaining(message) });
  });

  test("a silent proxy times out under -w", async () => {
    const proxy = await serve();
    expect(await ncat(["-w", "200ms", "--proxy", proxy.target.join(":"), "far.test", 25]).done()).toMatchObject({
      code: 1,
      stderr: expect.stringContaining("timed out"),
    });
  });
});

eachForm("as an HTTP proxy", ({ ncat, run }) => {
  async function proxy(...flags) {
    const program = ncat(["-vvvl", "--proxy-type", "http", ...flags, "127.0.0.1", 0]);
    const port = await program.port();
    const ask = async (request) => {
      const wire = await connect(port);
      wire.socket.end(request);
      return `${await wire.rest()}`;
    };
    return { program, port, ask };
  }

  test("CONNECT relays, starting with the bytes behind its header", async () => {
    const [{ ask }, origin] = [await proxy(), await serveEcho()];
    const data = noise(2_000_000).toString("hex");
    expect(digest(await ask(`CONNECT ${origin.target.join(":")} HTTP/1.1\r\n\r\n${data}`))).toBe(
      digest(`HTTP/1.0 200 OK\r\n\r\n${data}`),
    );
  });

  test("POST is forwarded without hop-by-hop headers or what follows its body, and so is the answer", async () => {
    const [{ ask }, origin] = [await proxy(), await serve()];
    const authority = origin.target.join(":");
    const answer = ask(
      `POST http://${authority}?q HTTP/1.1\r\nHost: lie\r\nConnection: x-hop\r\nX-Hop: 1\r\nProxy-Authorization: no\r\nX-End: 2\r\nContent-Length: 4\r\n\r\nbodyGET /smuggled`,
    );
    const wire = await origin.next();
    await wire.hears("body");
    wire.socket.end("HTTP/1.1 201 Made\r\nKeep-Alive: 5\r\nX-End: 3\r\n\r\nreply");
    expect(await answer).toBe("HTTP/1.1 201 Made\r\nX-End: 3\r\nConnection: close\r\n\r\nreply");
    expect(`${await wire.rest()}`).toBe(
      `POST /?q HTTP/1.0\r\nHost: ${authority}\r\nX-End: 2\r\nContent-Length: 4\r\nConnection: close\r\n\r\nbody`,
    );
  });

  test("bad requests get Ncat's statuses", async () => {
    const [{ ask, port }, closed] = [await proxy(), `127.0.0.1:${await freePort()}`];
    const cases = {
      junk: 400,
      "GET / HTTP/1.0": 400,
      [`GET ftp://${closed}/ HTTP/1.0`]: 400,
      "CONNECT 127.0.0.1 HTTP/1.0": 400,
      [`POST http://${closed}/ HTTP/1.0`]: 400,
      [`GET http://${closed}/ HTTP/1.0\r\nbad header`]: 400,
      [`GET http://localhost:${port}/ HTTP/1.0`]: 403,
      [`CONNECT 127.0.0.1:${port} HTTP/1.0`]: 403,
      [`PUT http://${closed}/ HTTP/1.0`]: 405,
      [`GET http://${closed}/ HTTP/1.0\r\nX: ${"a".repeat(20_000)}`]: 413,
      [`HEAD http://${closed}/ HTTP/1.0`]: 504,
      [`CONNECT ${closed} HTTP/1.0`]: 504,
    };
    const statuses = await Promise.all(
      Object.keys(cases).map(async (request) => Number((await ask(`${request}\r\n\r\n`)).slice(9, 12))),
    );
    expect(statuses).toEqual(Object.values(cases));
  });

  test("takes Basic and Digest, refuses a replay, and logs no credentials", async () => {
    const dump = tempPath();
    const [{ ask, program }, origin] = [await proxy("--proxy-auth", "joe:hunter2", "-o", dump), await serveEcho()];
    const uri = origin.target.join(":");
    const status = async (authorization) =>
      (await ask(`CONNECT ${uri} HTTP/1.0\r\nProxy-Authorization: ${authorization}\r\n\r\n`)).slice(9, 12);
    const [, nonce] = /nonce="(.*?)"/.exec(await ask(`CONNECT ${uri} HTTP/1.0\r\n\r\n`));
    const digestOf = (credentials, changes) => {
      const fields = {
        username: "joe",
        realm: "Ncat",
        nonce,
        uri,
        qop: "auth",
        nc: "00000001",
        cnonce: "c",
        ...changes,
      };
      const response = digestResponse(splitUserInfo(credentials), "CONNECT", new Map(Object.entries(fields)));
      return `Digest ${Object.entries({ ...fields, response })
        .map(([name, value]) => `${name}="${value}"`)
        .join(", ")}`;
    };
    const attempts = [
      [`Basic ${btoa("joe:hunter2")}`, "200"],
      [`Basic ${btoa("joe:hunter")}`, "407"],
      [digestOf("joe:wrong"), "407"],
      [digestOf("joe:hunter2", { nonce: "invented" }), "407"],
      [digestOf("joe:hunter2", { uri: "127.0.0.1:1" }), "407"],
      [digestOf("joe:hunter2"), "200"],
      [digestOf("joe:hunter2"), "407"],
      [digestOf("joe:hunter2", { nc: "00000002" }), "200"],
    ];
    for (const [authorization, expected] of attempts)
      expect([authorization, await status(authorization)]).toEqual([authorization, expected]);
    expect(program.stderr + readText(dump)).not.toMatch(/hunter2|am9l|response=/);
  });

  test("confab's client authenticates to it from NCAT_PROXY_AUTH, and logs no credentials", async () => {
    const [{ port }, origin, path, dump] = [
      await proxy("--proxy-auth", "jöe:hunter2"),
      await serveEcho(),
      tempPath(),
      tempPath(),
    ];
    const args = ["-vvv", "-T", path, "-o", dump, "--proxy", `127.0.0.1:${port}`, ...origin.target];
    const confab = await run(args, { input: "hi\n", env: { NCAT_PROXY_AUTH: "jöe:hunter2" } });
    expect([confab.code, confab.lines.at(-2), readText(dump)]).toEqual([0, "< hi", "hi\nhi\n"]);
    expect(confab.stdout + readText(path)).not.toMatch(/hunter2|Digest/);
    expect(
      (await run([...args, "--proxy-auth", "jöe:no"], { env: { NCAT_PROXY_AUTH: "jöe:hunter2" } })).stderr,
    ).toContain("password was refused");
  });
});

needs("namespaces")(
  "a name that cannot be resolved goes to the proxy under both, and is an error under local",
  async () => {
    const proxy = await serve(({ socket }) =>
      socket.once("data", (head) => socket.end(`HTTP/1.0 200 OK\r\n\r\n${head}`)),
    );
    const script = `mount --bind ${tempFile("hosts: files\n")} /etc/nsswitch.conf; exec "$@"`;
    const resolving = (where) =>
      new Program([
        "unshare",
        "-m",
        "sh",
        "-c",
        script,
        "sh",
        ...binary.ncatCommand,
        "--proxy",
        proxy.target.join(":"),
        "--proxy-dns",
        where,
        "far.test",
        25,
      ]).done();
    expect((await resolving("both")).stdout).toStartWith("CONNECT far.test:25 ");
    expect(await resolving("local")).toMatchObject({ code: 2, stderr: expect.stringContaining("no such host") });
  },
);

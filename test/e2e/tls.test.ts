import { expect, test } from "bun:test";
import { TLSSocket } from "node:tls";
import { events, kindsOf, savedForms, tempFile, tempPath } from "../support/basics.ts";
import { authority, expired, good, otherName, present, trust } from "../support/certificates.ts";
import { everywhere } from "../support/program.ts";
import { ctrl } from "../support/pty.ts";
import { serve, serveEcho, serveText, Wire } from "../support/servers.ts";

/** Plays the server's side of a dialogue: each answer follows the line it is keyed by. Then it starts TLS. */
async function upgrade(wire, dialogue) {
  for (const [heard, answer] of dialogue) {
    await wire.hears(heard);
    wire.send(answer);
  }
  wire.socket.removeAllListeners("data");
  return new Wire(new TLSSocket(wire.socket, { isServer: true, ...good }));
}

const DIALOGUES = {
  smtp: [
    ["", "220-one\r\n220 two\r\n"],
    ["EHLO localhost\r\n", "250-hello\r\n250 STARTTLS\r\n"],
    ["STARTTLS\r\n", "220 go\r\n"],
  ],
  imap: [
    ["", "* OK ready\r\n"],
    ["tls STARTTLS\r\n", "* NOTE untagged\r\ntls OK go\r\n"],
  ],
  pop3: [
    ["", "+OK ready\r\n"],
    ["STLS\r\n", "+OK go\r\n"],
  ],
  ftp: [
    ["", "220-one\r\n530 only a banner line\r\n220 two\r\n"],
    ["AUTH TLS\r\n", "234 go\r\n"],
  ],
  nntp: [
    ["", "200 ready\r\n"],
    ["STARTTLS\r\n", "382 go\r\n"],
  ],
  irc: [["STARTTLS\r\n", ":s NOTICE * :hi\r\n:s 670 * :go\r\n"]],
};

everywhere("TLS", ({ run, start, terminal }) => {
  test("verifies by name and by IP, and still gets replies after the half-close", async () => {
    const server = await serveEcho({ secure: good });
    for (const host of ["localhost", "127.0.0.1"]) {
      const { lines } = await run(["--tls", ...trust(), host, server.port], { input: "hi\n" });
      expect(lines.slice(2)).toEqual(["* Initializing TLS ...", "* TLS established", "> hi", "< hi", "* Disconnected"]);
    }
  });

  test("trusts the system's certificates, and a --cacert however it was saved", async () => {
    const server = await serveText("", { secure: good });
    expect((await run(["--tls", ...server.target], { env: { SSL_CERT_FILE: tempFile(authority.cert) } })).code).toBe(0);
    const saved = savedForms(authority.cert.trim().split("\n"))["UTF-16LE"];
    expect((await run(["--tls", "--cacert", tempFile(saved), ...server.target])).code).toBe(0);
  });

  test.each([
    ["expired", expired, trust, /has expired; check/],
    ["wrongly named", otherName, trust, /wrong name: it is for one\.test, two\.test, not 127\.0\.0\.1.*--servername/],
    ["unknown", good, () => [], /unknown issuer.*--cacert/],
  ])(
    "an %s certificate is refused, whatever the environment says, and not retried",
    async (_, secure, flags, message) => {
      const [server, path] = [await serveEcho({ secure }), tempPath()];
      const confab = await run(["--tls", "--reconnect", "-T", path, ...flags(), ...server.target], {
        input: "secret\n",
        env: { NODE_TLS_REJECT_UNAUTHORIZED: "0" },
      });
      expect(confab.lines.at(-1)).toMatch(message);
      expect([confab.code, server.wires.map(({ text }) => text).join("")]).toEqual([1, ""]);
      expect(kindsOf(events(path))).toEqual(["connection-start", "connection-complete", "tls-start", "error"]);
    },
  );

  test("says when the port does not speak TLS, whether it talks, hangs up or stays silent", async () => {
    for (const server of [await serve((wire) => wire.send("220 plain text here\r\n")), await serveText("")]) {
      expect(await run(["--tls", ...server.target])).toMatchObject({
        code: 1,
        stderr: expect.stringContaining("not a TLS port"),
      });
    }
    expect(await run(["--tls", "-w", "1", ...(await serve()).target])).toMatchObject({
      code: 1,
      stderr: expect.stringContaining("may not speak TLS"),
    });
  });

  test("--insecure and --ssl say that the peer is unverified; --ssl-verify verifies", async () => {
    const server = await serveText("in\n", { secure: expired });
    for (const flags of [["--tls", "--insecure"], ["--ssl"]]) {
      expect((await run([...flags, ...server.target])).lines.slice(4, 6)).toEqual([
        expect.stringContaining("unverified"),
        "< in",
      ]);
    }
    expect((await run(["--ssl-verify", ...server.target])).code).toBe(1);
  });

  test("sends --servername, --alpn and a client certificate", async () => {
    const secure = {
      ...otherName,
      ca: authority.cert,
      requestCert: true,
      rejectUnauthorized: true,
      ALPNProtocols: ["b"],
    };
    const server = await serve(
      ({ socket }) =>
        socket.end(`${socket.servername} ${socket.alpnProtocol} ${socket.getPeerCertificate().subject.CN}`),
      { secure },
    );
    const { lines } = await run([
      "--tls",
      ...trust(),
      "--servername",
      "two.test",
      "--ssl-alpn",
      "a,b",
      ...present(good),
      ...server.target,
    ]);
    expect(lines).toContain("< two.test b localhost");
  });

  test("--servername without --tls warns, and connects in plaintext", async () => {
    const confab = await run(["--servername", "one.test", ...(await serveText("plain\n")).target]);
    expect([confab.code, confab.lines[2], confab.stderr]).toEqual([0, "< plain", expect.stringContaining("plaintext")]);
  });

  test.each(Object.entries(DIALOGUES))(
    "--starttls %s shows the dialogue in order, and sends the user's lines only inside TLS",
    async (name, dialogue) => {
      const server = await serve();
      const confab = start(["--starttls", name, ...trust(), ...server.target], { input: "mine\n" });
      const plain = await server.next();
      const secure = await upgrade(plain, dialogue);
      await secure.hears("mine\r\n");
      secure.socket.end("bye\r\n");
      const shown = (mark, text) =>
        text
          .split("\r\n")
          .slice(0, -1)
          .map((line) => `${mark} ${line}`);
      const exchange = dialogue.flatMap(([sent, answer]) => [...shown(">", sent), ...shown("<", answer)]);
      expect((await confab.done()).lines.slice(2)).toEqual([
        ...exchange,
        "* Initializing TLS ...",
        "* TLS established",
        "> mine",
        "< bye",
        "* Disconnected",
      ]);
      expect(plain.text).not.toContain("mine");
    },
  );

  test.each([
    ["-ERR no\r\n", "refused STARTTLS: -ERR no"],
    ["+OK go\r\n+OK injected\r\n", "plaintext followed"],
    ["+OK go\r\ninjected", "plaintext followed"],
    ["", "closed the connection"],
  ])("STARTTLS answered with %j is an error, and nothing goes on in the clear", async (answer, message) => {
    const server = await serve((wire) => wire.send("+OK ready\r\n"));
    const confab = start(["--starttls", "pop3", ...server.target], { input: "PASS mine\n" });
    const wire = await server.next();
    await wire.hears("STLS");
    wire.socket.end(answer);
    expect([(await confab.done()).code, confab.stderr, wire.text]).toEqual([
      1,
      expect.stringContaining(message),
      "STLS\r\n",
    ]);
  });

  test("the command prompt's starttls upgrades, and status describes the session", async () => {
    const server = await serve();
    const pty = await terminal([...trust(), ...server.target], { cols: 160 }).prompt();
    pty.type("UP\r");
    const secure = await upgrade(await server.next(), [["UP\n", "ok\n"]]);
    await pty.shows("< ok");
    pty.type(`${ctrl("]")}starttls\r`);
    await pty.shows("* TLS established");
    pty.type(`inside\r${ctrl("]")}status\r`);
    await secure.hears("inside\n");
    await pty.shows(/SHA-256 fingerprint: (\w\w:){31}/);
    expect(pty.rows.join("\n")).toMatch(
      /Received 1 line \(3 B\), sent 2 lines \(10 B\)\n\* TLSv1\.3, TLS_\w+\n\* Certificate: CN=localhost, issued by CN=Test CA/,
    );
  });
});

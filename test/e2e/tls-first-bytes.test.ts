// A quick peer's first bytes come in the same read as the end of its handshake, before any service is ready for them.
import { expect, test } from "bun:test";
import { Duplex } from "node:stream";
import * as tls from "node:tls";
import { tempFile } from "../support/basics.ts";
import { good, present, trust } from "../support/certificates.ts";
import { everywhere } from "../support/program.ts";
import { connect, serve, Wire } from "../support/servers.ts";
import { upgradeRequest } from "../support/websocket.ts";

/** A stream over the socket that sends all the writes of one turn as one packet. */
function bundling(socket) {
  const waiting = [];
  const carrier = new Duplex({
    read() {},
    write(bytes, _, done) {
      if (waiting.push(bytes) === 1) setImmediate(() => socket.write(Buffer.concat(waiting.splice(0))));
      done();
    },
    final: (done) => setImmediate(() => socket.end(done)),
  });
  socket.on("data", (bytes) => carrier.push(bytes)).on("end", () => carrier.push(null));
  return carrier;
}

everywhere("bytes that come with the end of a TLS handshake", ({ start, run }) => {
  async function quickClient(args, text) {
    const confab = start(["-l", ...present(good), ...args]);
    const { socket } = await connect(await confab.port());
    const wire = new Wire(tls.connect({ socket: bundling(socket), rejectUnauthorized: false }));
    wire.send(text);
    return { confab, wire };
  }
  const HERE = "tls://127.0.0.1:0";

  test("reach a WebSocket listener, which shows none of the request", async () => {
    const { confab, wire } = await quickClient(["wss://127.0.0.1:0/"], upgradeRequest());
    await wire.hears("HTTP/1.1 101");
    expect(confab.stdout).not.toContain("GET");
  });

  test.each([
    ["a mock", () => ["--mock", tempFile("> hello\n< hello\n")]],
    ["a child", () => ["--exec", "/bin/cat"]],
  ])("reach %s", async (_, service) => {
    const { wire } = await quickClient([...service(), HERE], "hello\n");
    await wire.hears("\n");
    expect(wire.text).toBe("hello\n");
  });

  test("reach a check", async () => {
    // In TLS 1.2 it is the server that has the last word of the handshake.
    const secure = { isServer: true, maxVersion: "TLSv1.2", ...good };
    const server = await serve(({ socket }) => new Wire(new tls.TLSSocket(bundling(socket), secure)).send("hello\n"));
    const { code, stderr } = await run(["--check", tempFile("< hello\n"), "--tls", ...trust(), ...server.target]);
    expect([code, stderr]).toEqual([0, ""]);
  });
});

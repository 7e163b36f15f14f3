import { expect, test } from "bun:test";
import { Arguments } from "../../src/cli/arguments.ts";
import { settingsOf } from "../../src/cli/settings.ts";
import { expandUrl } from "../../src/cli/url.ts";
import { readText, tempPath } from "../support/basics.ts";
import { good, trust } from "../support/certificates.ts";
import { binary } from "../support/program.ts";
import { freePort, serve } from "../support/servers.ts";

const { run, start } = binary;

test("each scheme sets the protocol, the port and TLS", async () => {
  const meaning = async (url) => {
    const args = new Arguments([url], "confab");
    expandUrl(args);
    const { target, traffic } = await settingsOf(args);
    const { endpoint, tls, websocket } = target;
    const { protocol, telnet } = traffic;
    const layers = [protocol, telnet && "telnet", websocket && "ws", endpoint.datagrams && "udp"];
    return [endpoint.address.port, ...layers, tls.start === "at-once" && "tls"].filter(Boolean).join(" ");
  };
  const ports = { irc: [6667, 6697], smtp: [25, 465], imap: [143, 993], pop3: [110, 995], ftp: [21, 990] };
  Object.assign(ports, { nntp: [119, 563], redis: [6379, 6379], http: [80, 443], ws: [80, 443] });
  for (const [name, [plain, secure]] of Object.entries(ports)) {
    expect(await meaning(`${name}://localhost`)).toBe(`${plain} ${name}`);
    expect(await meaning(`${name.toUpperCase()}S://[::1]/`)).toBe(`${secure} ${name} tls`);
  }
  const others = await Promise.all(["telnet://h", "tcp://h:80", "tls://h:1", "udp://h:2"].map(meaning));
  expect(others).toEqual(["23 telnet", "80", "1 tls", "2 udp"]);
});

test("a URL holds a conversation, as a client and as a listener", async () => {
  const server = await serve(({ socket }) => socket.once("data", () => socket.end("+PONG\r\n")), { secure: good });
  const { code, lines } = await run([...trust(), `rediss://localhost:${server.port}`], { input: "PING\n" });
  expect([code, lines.at(-2), server.wires[0].text]).toEqual([0, "< +PONG", "PING\r\n"]);
  const listener = start(["-l", "tcp://127.0.0.1:0"]);
  start([`tcp://127.0.0.1:${await listener.port()}`], { input: "hello\n" });
  await listener.says("< hello");
});

test.each([
  ["gopher://localhost", "unknown URL scheme gopher://"],
  ["--tls irc://localhost", "--tls cannot be used with irc://"],
  ["--starttls smtp smtps://localhost", "--starttls cannot be used with smtps://"],
  ["--protocol irc redis://localhost", "--protocol cannot be used with redis://"],
  ["-u tcp://localhost:1", "-u cannot be used with tcp://"],
  ["--crlf ws://localhost", "--crlf cannot be used with ws://"],
  ["smtp://localhost/2", "would ignore its path"],
  ["imap://localhost/#chat", "would ignore its fragment"],
  ["irc://localhost/#chat", "needs a user name"],
  ["http://localhost?x", "would ignore its query"],
  ["-l ws://127.0.0.1:0/?x", "would ignore its query"],
  ["tcp://:hunter2@localhost:1", "would ignore its user name and password"],
  ["redis://:hunter2/@localhost", "the URL is not valid"],
  ["nope://joe:hunter2@localhost", "unknown URL scheme"],
  ["localhost ws://joe:hunter2@localhost", "port"],
  ["tcp://localhost:1 2", "takes no further argument"],
  ["tcp://localhost", "no port given"],
  ["--header A:b localhost 1", "--header needs a ws:// or wss:// URL"],
  ["--header A:hunter2\r\nB:c ws://localhost", "cannot hold a CR, an LF"],
  ["--origin a\nb ws://localhost", "cannot hold a CR, an LF"],
  ["--header hunter2 ws://localhost", "takes 'Name: value'"],
  ["--header Upgrade:x ws://localhost", "belongs to the handshake"],
])("%j is refused", async (line, why) => {
  const { code, stdout, stderr } = await run(line.split(" "));
  expect([code, stdout, stderr]).toEqual([2, "", expect.stringContaining(why)]);
  expect(stderr).not.toContain("hunter2");
});

test("a password is in no message about a connection that failed", async () => {
  const [url, path] = [`ws://joe:hunter2@127.0.0.1:${await freePort()}/?token=hunter2`, tempPath()];
  const { code, stdout, stderr } = await run(["-vvv", "-T", path, url]);
  expect([code, stderr]).toEqual([1, expect.stringContaining("refused")]);
  expect(stdout + stderr + readText(path)).not.toContain("hunter2");
});

test.each([
  ["joe:Zq7sekretX@127.0.0.1 1", "a login needs a URL"],
  ["Zq7sekretX@127.0.0.1:1", "a login needs a URL"],
  ["redis:/joe:Zq7sekretX@127.0.0.1", "a login needs a URL"],
  ["127.0.0.1 1 Zq7sekretX@127.0.0.1", "a login needs a URL"],
  ["-l Zq7sekretX@127.0.0.1", "a login needs a URL"],
  ["check joe:Zq7sekretX@127.0.0.1 127.0.0.1:1", "********@127.0.0.1"],
  ["--wait=joe:Zq7sekretX@127.0.0.1 127.0.0.1:1", "********@127.0.0.1"],
])("an error does not quote a login that lacks its scheme: %s", async (words, message) => {
  const { code, stderr } = await run(words.split(" "));
  expect([code, stderr, stderr.includes("sekret")]).toEqual([2, expect.stringContaining(message), false]);
});

test.each([
  ["imaps", "imap:// with --starttls imap"],
  ["rediss", "redis://"],
  ["tls", "tcp://, with or without --starttls"],
])("%s:// on a plain port advises another scheme, and not to drop --tls", async (scheme, advice) => {
  const { port } = await serve((wire) => wire.send("hello, in plain text\r\n"));
  const { code, stderr } = await run([`${scheme}://127.0.0.1:${port}`]);
  expect([code, stderr]).toEqual([
    1,
    `confab: TLS handshake failed: this is not a TLS port; try ${advice} (127.0.0.1:${port})\n`,
  ]);
});

// The ordinary jobs, done by the Windows binary.
import { expect, test } from "bun:test";
import { dataOf, digest, eventsIn, noise, numbered } from "../support/basics.ts";
import { authority, good } from "../support/certificates.ts";
import { connect, freePort, serve, serveEcho, serveText, udpSocket } from "../support/servers.ts";
import { Folder } from "./wine.ts";

test("a conversation", async () => {
  const server = await serveEcho();
  const { code, lines } = await new Folder().run(server.target, { input: "héllo\n" });
  expect(lines.filter((line) => !line.startsWith("*"))).toEqual(["> héllo", "< héllo"]);
  expect(code).toBe(0);
});

test("a refused connection", async () => {
  const { code, stdout, stderr } = await new Folder().run(["127.0.0.1", await freePort()]);
  expect(stdout + stderr).toContain("connection refused");
  expect(code).toBe(1);
});

test("raw bytes pass unchanged, between files that cmd.exe redirects", async () => {
  const data = noise(1 << 20);
  const folder = new Folder({ in: data });
  const { code } = await folder.batch(`confab --raw 127.0.0.1 ${(await serveEcho()).port} <in >out`);
  expect(digest(await Bun.file(folder.path("out")).bytes())).toBe(digest(data));
  expect(code).toBe(0);
});

test("TLS is verified", async () => {
  const folder = new Folder({ "ca.pem": authority.cert });
  const { target } = await serveText("secret\n", { secure: good });
  const trusting = await folder.run(["--tls", "--cacert", "ca.pem", ...target]);
  expect([trusting.code, trusting.lines]).toEqual([0, expect.arrayContaining(["< secret"])]);
  const doubting = await folder.run(["--tls", ...target]);
  expect([doubting.code, doubting.stdout + doubting.stderr]).toEqual([1, expect.stringContaining("unknown issuer")]);
});

test("a listener", async () => {
  const confab = new Folder().start(["-l", "127.0.0.1", 0]);
  const wire = await connect(await confab.port());
  confab.write("welcome\n");
  await wire.hears("welcome\n");
  wire.socket.end("thanks\n");
  await confab.says("< thanks");
  confab.child.stdin.end();
  expect((await confab.done()).code).toBe(0);
});

test("UDP", async () => {
  const confab = new Folder().start(["-lu", "127.0.0.1", 0]);
  const port = await confab.port();
  const { socket } = await udpSocket();
  socket.send("datagram\n", port, "127.0.0.1");
  await confab.says("< datagram");
});

test("a transcript is appended to, and viewed", async () => {
  const folder = new Folder();
  for (const text of ["one\n", "two\n"]) await folder.run(["-T", "log.jsonl", ...(await serveText(text)).target]);
  expect(dataOf(eventsIn(folder.read("log.jsonl")), "recv")).toEqual(["one\n", "two\n"]);
  expect(await folder.run(["view", "--only", "tw", "log.jsonl"])).toMatchObject({ code: 0, stdout: "< two\n" });
});

test("a flood behind a stuck screen goes through temporary files, and is whole", async () => {
  const text = numbered(300_000);
  const server = await serve();
  const confab = new Folder().start(["--bare", ...server.target], { input: "" });
  confab.child.stdout.pause();
  const wire = await server.next();
  await wire.send(text);
  wire.socket.end();
  confab.child.stdout.resume();
  const { code, stdout } = await confab.done();
  expect([code, digest(stdout)]).toEqual([0, digest(text)]);
});

test("a check passes against a mock, and another fails", async () => {
  const folder = new Folder({ "good.confab": "> PING\r\n< PONG\r\n", "bad.confab": "> PING\r\n< PANG\r\n" });
  const port = await folder.start(["mock", "-k", "good.confab", "127.0.0.1", 0]).port();
  expect((await folder.run(["check", "good.confab", "127.0.0.1", port])).code).toBe(0);
  expect((await folder.run(["check", "bad.confab", "127.0.0.1", port])).code).toBe(3);
});

test("a copy named NC.EXE or Ncat.exe takes Ncat's defaults", async () => {
  const folder = new Folder();
  for (const name of ["NC.EXE", "Ncat.exe"]) {
    folder.install("confab.exe", name);
    const { port } = await serveText("as it came");
    expect(await folder.batch(`${name} 127.0.0.1 ${port} <NUL`)).toMatchObject({ code: 0, stdout: "as it came" });
  }
});

test("TZ names the zone of timestamps, of dated files and of the screen", async () => {
  const folder = new Folder();
  const { port } = await serveText("hi\n");
  const hourInTokyo = () => String(Temporal.Now.zonedDateTimeISO("Asia/Tokyo").hour).padStart(2, "0");
  const before = hourInTokyo();
  // It is set inside Windows, as Wine would take a TZ of Linux for the zone of the whole system.
  const { stdout } = await folder.batch("set TZ=Asia/Tokyo", `confab --show-times -T %%H.jsonl 127.0.0.1 ${port} <NUL`);
  const hours = [before, hourInTokyo()];
  expect(hours).toContain(/(\d\d):\d\d:\d\d/.exec(stdout)[1]);
  expect(eventsIn(folder.read(`${hours[0]}.jsonl`) || folder.read(`${hours[1]}.jsonl`))[0].timestamp).toEndWith(
    "+09:00",
  );
});

test("a TZ that names no zone is warned of", async () => {
  const { port } = await serveText("hi\n");
  const { code, stderr } = await new Folder().batch("set TZ=Asia/Tokio", `confab 127.0.0.1 ${port} <NUL`);
  expect([code, stderr]).toEqual([0, expect.stringContaining("TZ=Asia/Tokio names no known time zone")]);
});

// The bytes that the user and the password in a proxy's URL become. No target is contacted: the proxy is a script.
import { expect, test } from "bun:test";
import { bytes, readText, tempPath } from "../support/basics.ts";
import { needs } from "../support/needs.ts";
import { eachForm, Program } from "../support/program.ts";
import { serve } from "../support/servers.ts";

const challenge = (value) =>
  `HTTP/1.1 407 Who\r\nProxy-Authenticate: ${value}\r\nContent-Length: 0\r\nConnection: close\r\n\r\n`;
const md5 = (text) => Bun.CryptoHasher.hash("md5", bytes(text), "hex");

/** For each kind of proxy: its replies in turn, and how to find the credentials in the last request. */
const PROXIES = {
  SOCKS5: {
    scheme: "socks5h",
    replies: ["\x05\x02"],
    find: (request) => request,
    expected: (user, password) =>
      `\x01${String.fromCharCode(user.length)}${user}${String.fromCharCode(password.length)}${password}`,
  },
  SOCKS4: {
    scheme: "socks4a",
    replies: [],
    find: (request) => request.slice(8),
    expected: (user) => `${user}\0far.test\0`,
  },
  Basic: {
    scheme: "http",
    replies: [challenge('Basic realm="r"')],
    find: (request) => atob(/Basic (\S+)/.exec(request)[1]),
    expected: (user, password) => `${user}:${password}`,
  },
  Digest: {
    scheme: "http",
    replies: [challenge('Digest realm="r", nonce="n"')],
    find: (request) => [/username="(.*?)"/.exec(request)[1], /response="(.*?)"/.exec(request)[1]],
    expected: (user, password) => [user, md5(`${md5(`${user}:r:${password}`)}:n:${md5("CONNECT:far.test:25")}`)],
  },
};

/** A kind of proxy, what its URL holds, and the user and the password that this means, a byte to a character. */
const CASES = [
  ...["SOCKS5", "Basic", "Digest"].flatMap((kind) => [
    [kind, "joe:p%E4ss", "joe", "p\xe4ss"],
    [kind, "zone%3Ajoe:secret", "zone:joe", "secret"],
    [kind, "j%C3%B6e:a%3Ab%zz", "j\xc3\xb6e", "a:b%zz"],
  ]),
  ["SOCKS4", "j%E4e", "j\xe4e", ""],
  ["SOCKS4", "zone%3Ajoe", "zone:joe", ""],
];

/** Starts a client with the URL of a scripted proxy, and gives the credentials that it sends there. */
async function credentialsSent(kind, userInfo, startClient) {
  const { scheme, replies, find } = PROXIES[kind];
  const unsent = [...replies];
  const lastRequest = Promise.withResolvers();
  const proxy = await serve(({ socket }) =>
    socket.on("data", (request) => {
      if (unsent.length > 0) socket.write(bytes(unsent.shift()));
      else lastRequest.resolve(request.toString("latin1"));
    }),
  );
  startClient(`${scheme}://${userInfo}@${proxy.target.join(":")}`);
  return find(await lastRequest.promise);
}

eachForm("a proxy's URL", ({ start, run }) => {
  test.each(CASES)("%s sends the bytes of %s", async (kind, userInfo, user, password) => {
    const sent = await credentialsSent(kind, userInfo, (url) => start(["--proxy", url, "far.test", 25]));
    expect(sent).toEqual(PROXIES[kind].expected(user, password));
  });

  test.each([
    ["joe:hunter%E4two", "hunter\xe4two", "utf8"],
    ["joe:hunter%E4two", "hunter\xe4two", "latin1"],
    ["joe:hunter%C3%A4two", "hunter\xc3\xa4two", "utf8"],
    ["zone%3Ajoe:hunter2", "hunter2", "utf8"],
  ])("the password of %s is masked when the server repeats it: %#", async (userInfo, password, encoding) => {
    const proxy = await serve(({ socket }) =>
      socket.once("data", () => socket.end(bytes(`HTTP/1.0 200 OK\r\n\r\nyou said ${password}\n`))),
    );
    const transcript = tempPath();
    const url = `http://${userInfo}@${proxy.target.join(":")}`;
    const { stdout, stderr } = await run(["-vvv", "-E", encoding, "-T", transcript, "--proxy", url, "far.test", 25]);
    expect(stdout).toContain("you said ");
    expect(stdout + stderr + readText(transcript)).not.toContain("hunter");
  });
});

needs("curl")("curl sends the same bytes", async () => {
  const curl = (url) =>
    new Program(["curl", "-q", "--proxytunnel", "--proxy-anyauth", "--proxy", url, "http://far.test:25"]);
  for (const [kind, userInfo, user, password] of CASES)
    expect(await credentialsSent(kind, userInfo, curl)).toEqual(PROXIES[kind].expected(user, password));
});

import { expect, test } from "bun:test";
import fc from "fast-check";
import { HandshakeRunner } from "../../../../src/wire/handshake.ts";
import { digestResponse, parseSchemes, quote } from "../../../../src/wire/proxy/http-auth.ts";
import { answerChallenge, httpConnect } from "../../../../src/wire/proxy/http-connect.ts";
import {
  forwardedResponse,
  ProxyAuthenticator,
  parseProxyRequest,
  Refusal,
} from "../../../../src/wire/proxy/server.ts";
import { socks4, socks5 } from "../../../../src/wire/proxy/socks.ts";
import { bytes } from "../../../support/basics.ts";
import { bytesOf, chunkings, cuts } from "../../../support/chunking.ts";

const TARGET = { host: "far.test", port: 25 };
const CREDENTIALS = { user: "a", password: "b" };
const CLIENTS = [
  ["HTTP", () => httpConnect(TARGET, undefined), "HTTP/1.1 200 OK\r\nVia: x\r\n\r\n"],
  ["HTTP after a 100", () => httpConnect(TARGET, undefined), "HTTP/1.1 100 Continue\r\n\r\nHTTP/1.1 200 OK\r\n\r\n"],
  ["SOCKS4", () => socks4(TARGET), "\0\x5a\0\0\0\0\0\0"],
  ["SOCKS5", () => socks5(TARGET, undefined), `\x05\0\x05\0\0\x04${"\0".repeat(18)}`],
  ["SOCKS5 with a password", () => socks5(TARGET, CREDENTIALS), "\x05\x02\x01\0\x05\0\0\x03\x01x\0\0"],
];

/** The bytes that followed the handshake, or how it failed. */
function outcome(handshake, chunks) {
  const runner = new HandshakeRunner(handshake, () => {});
  try {
    for (const [index, chunk] of [Buffer.alloc(0), ...chunks].entries()) {
      runner.push(chunk);
      if (runner.result) return Buffer.concat([runner.result.rest, ...chunks.slice(index)]);
    }
    return "waiting";
  } catch (error) {
    expect(error.name).toBe("Error");
    return error.message;
  }
}

test.each(CLIENTS)("%s hands on exactly what follows its reply", (_, handshake, reply) => {
  fc.assert(
    fc.property(bytesOf("\r\n", "banner"), cuts, (rest, lengths) => {
      for (const chunks of chunkings(Buffer.concat([bytes(reply), rest]), lengths))
        expect(outcome(handshake(), chunks)).toEqual(rest);
    }),
  );
});

test.each(CLIENTS)("%s takes any reply the same way in any chunks", (_, handshake, reply) => {
  const junk = bytesOf("HTTP/1.0 407 ", 'Proxy-Authenticate: Digest a="', "\r\n", "\n", [0], [3], [5]);
  fc.assert(
    fc.property(fc.nat(reply.length), junk, cuts, (kept, tail, lengths) => {
      const data = Buffer.concat([bytes(reply.slice(0, kept)), tail]);
      const [whole, ...others] = chunkings(data, lengths).map((chunks) => outcome(handshake(), chunks));
      expect(others).toEqual([whole, whole]);
    }),
  );
});

test("Digest gives RFC 2617's example", () => {
  const [{ parameters }] = parseSchemes(
    'Digest realm="testrealm@host.com", nonce="dcd98b7102dd2f0e8b11d0f600bfb0c093", uri="/dir/index.html", qop=auth, nc=00000001, cnonce="0a4f113b"',
  );
  expect(digestResponse({ user: "Mufasa", password: "Circle Of Life" }, "GET", parameters)).toBe(
    "6629fae49393a05397450978507c4ef1",
  );
});

test.each([
  ["MD5-sess", "md5"],
  ["SHA-256", "sha256"],
  ["SHA-512-256", "sha512-256"],
  ["SHA-512-256-sess", "sha512-256"],
])("Digest answers %s by RFC 7616's formula", (algorithm, name) => {
  const hash = (text) => Bun.CryptoHasher.hash(name, text, "hex");
  const key = algorithm.endsWith("sess") ? hash(`${hash("a:r:b")}:n:c`) : hash("a:r:b");
  const challenges = parseSchemes(`Digest realm="r", nonce="n", qop="auth", algorithm=${algorithm}`);
  const response = hash(`${key}:n:00000001:c:auth:${hash("CONNECT:far.test:25")}`);
  expect(answerChallenge(challenges, CREDENTIALS, TARGET, "c")).toContain(`response="${response}"`);
});

test("a challenge that cannot be answered is named", () => {
  const challenges = parseSchemes("NTLM, Negotiate, Digest algorithm=SHA-3");
  expect(() => answerChallenge(challenges, CREDENTIALS, TARGET, "c")).toThrow(
    "it offers NTLM, Negotiate, Digest SHA-3",
  );
});

test("whatever a challenge holds comes back as the same quoted values", () => {
  fc.assert(
    fc.property(fc.string(), fc.string(), (realm, nonce) => {
      const challenges = parseSchemes(`Basic realm="x", Digest realm=${quote(realm)}, nonce=${quote(nonce)}`);
      const [{ parameters }, extra] = parseSchemes(answerChallenge(challenges, CREDENTIALS, TARGET, "c"));
      expect([parameters.get("realm"), parameters.get("nonce"), extra]).toEqual([realm, nonce, undefined]);
    }),
  );
});

const headers = bytesOf(
  ...["\r\n", "\r\nX: ", "\r\nConnection: ", "\r\nContent-Length: ", "\r\nProxy-Authorization: Digest ", "\r\nTE: "],
  ...["1", "x", " ", ",", '="', "nonce"],
).map((data) => data.subarray(0, 120));
const WELL_FORMED = /^[^\r\n\0]+\r\n(?:[^\s:]+: [^\r\n\0]*\r\n)*\r\n$/;

function unlessRefused(action) {
  try {
    return action();
  } catch (error) {
    if (!(error instanceof Refusal)) throw error;
  }
}

test("any request or response is refused, or passed on well-formed and without hop-by-hop headers", () => {
  const authenticator = new ProxyAuthenticator("a:b");
  let passed = 0;
  fc.assert(
    fc.property(
      fc.constantFrom("GET", "POST", "HEAD"),
      fc.webUrl({ validSchemes: ["http"] }),
      headers,
      (method, url, rest) => {
        const request = unlessRefused(() =>
          parseProxyRequest(Buffer.concat([bytes(`${method} ${url} HTTP/1.1\r\nA: `), rest])),
        );
        const response = unlessRefused(() => forwardedResponse(Buffer.concat([bytes("HTTP/1.1 200 OK\r\nA: "), rest])));
        if (request) expect(() => authenticator.check(request)).toThrow("407");
        for (const head of [request?.forward.head, response].filter(Boolean)) {
          passed++;
          expect(head.toString("latin1")).toMatch(WELL_FORMED);
          expect(head.toString("latin1")).not.toMatch(/^(?:TE|Proxy-Authorization):/im);
        }
      },
    ),
  );
  expect(passed).toBeGreaterThan(10);
});

import { expect, test } from "bun:test";
import fc from "fast-check";
import { joinUserInfo, parseTarget, percentDecode } from "../../../src/base/target.ts";

const PIECES = [..."aZ19:@/?#[]%. \\\né", "://", "::1", "%3A", "%e4", "%4", "ws://", "irc://"];
const texts = fc.array(fc.constantFrom(...PIECES), { maxLength: 12 }).map((pieces) => pieces.join(""));
const escaped = (bytes) => Buffer.from(bytes).toString("hex").replace(/../g, "%$&");

test.each([
  ["standard", "joe@host:25", { scheme: undefined, userInfo: undefined, host: "joe@host", port: "25" }],
  ["standard", "::1", { host: "::1" }],
  ["standard", "ws://[::1]:80/a@b?c#d", { host: "::1", port: "80", path: "/a@b", query: "?c", fragment: "#d" }],
  ["proxy", "joe:a/b?c#d@e@host", { userInfo: { user: "joe", password: "a/b?c#d@e" }, host: "host", path: "" }],
  ["proxy", "http://zone%3Ajoe:a:b@host/", { userInfo: { user: "zone%3Ajoe", password: "a:b" }, path: "/" }],
])("%s syntax: %s", (syntax, text, parts) => {
  expect(parseTarget(text, syntax)).toMatchObject(parts);
});

test("the parts of any text add up to that text", () => {
  fc.assert(
    fc.property(texts, fc.constantFrom("standard", "proxy"), (text, syntax) => {
      const { scheme, userInfo, hostAndPort, path, query, fragment } = parseTarget(text, syntax);
      const lead = (scheme ? `${scheme}://` : "") + (userInfo ? `${joinUserInfo(userInfo)}@` : "");
      expect(lead + hostAndPort + path + query + fragment).toBe(text);
    }),
  );
});

test("a normalized URL has the parts that the runtime finds in it", () => {
  const hosts = fc.constantFrom("h", "h:1", "h:80", "[::1]", "[::1]:2", "é.test");
  fc.assert(
    fc.property(fc.constantFrom("ws", "irc"), texts, hosts, texts, (scheme, before, host, after) => {
      const url = URL.parse(`${scheme}://${before}@${host}/${after}`);
      fc.pre(Boolean(url?.hostname));
      const { userInfo, hostAndPort, port = "", path, query, fragment } = parseTarget(url.href);
      expect([userInfo?.user ?? "", userInfo?.password ?? ""]).toEqual([url.username, url.password]);
      expect([hostAndPort, port, path]).toEqual([url.host, url.port, url.pathname]);
      expect([query.slice(1), fragment.slice(1)]).toEqual([url.search.slice(1), url.hash.slice(1)]);
    }),
  );
});

test("any bytes come back from a proxy's URL as the user and the password that they were", () => {
  fc.assert(
    fc.property(fc.uint8Array(), fc.uint8Array(), (user, password) => {
      const url = `socks5h://${escaped(user)}:${escaped(password).toUpperCase()}@host:1`;
      const { userInfo } = parseTarget(url, "proxy");
      expect(percentDecode(userInfo.user)).toEqual(Buffer.from(user));
      expect(percentDecode(userInfo.password)).toEqual(Buffer.from(password));
    }),
  );
});

test("text is decoded once, to its UTF-8 bytes", () => {
  fc.assert(
    fc.property(fc.oneof(texts, fc.string({ unit: "grapheme" })), (text) => {
      expect(percentDecode(encodeURIComponent(text))).toEqual(Buffer.from(text));
      expect(percentDecode(text.replaceAll("%", "%25"))).toEqual(Buffer.from(text));
    }),
  );
});

test("a percent sign that begins no escape stays, and so does a plus", () => {
  expect(percentDecode("%+%4%zz%%41%").toString()).toBe("%+%4%zz%A%");
});

// Takes apart a target, which is the text that says where to connect: HOST, HOST:PORT or a URL. The command line,
// --proxy and the requests to confab's own HTTP proxy all hold one. Each caller decides which parts it allows.

import { splitHostPort } from "./address.ts";

/** The parts of a target, each as it was written. Nothing is checked, and no %XX escape is decoded. */
export interface Target {
  /** What comes before "://". */
  scheme?: string;
  /** What comes before the host and its "@". */
  userInfo?: UserInfo;
  /** The host and the port together, as a Host header has them. */
  hostAndPort: string;
  /** An IPv6 address is given without its brackets. */
  host: string;
  port?: string;
  /** These three begin with their "/", "?" or "#", and are empty if the target has no such part. */
  path: string;
  query: string;
  fragment: string;
}

/** USER[:PASSWORD]. The password is undefined if there is no colon, and empty if nothing follows the colon. */
export interface UserInfo {
  user: string;
  password?: string;
}

/** The two ways in which a target is written. Each pattern has the same groups. */
const SYNTAXES = {
  /** A URL as in RFC 3986, where the first "/", "?" or "#" ends the host. A text with no scheme is all HOST[:PORT]. */
  standard:
    /^(?<scheme>[a-z][a-z\d+.-]*):\/\/(?:(?<userInfo>[^/?#]*)@)?(?<hostAndPort>[^/?#]*)(?<path>[^?#]*)(?<query>[^#]*)(?<fragment>.*)$/is,
  /**
   * The value of --proxy, whose scheme may be left out. A proxy has no use for a path, so all that comes before the
   * last "@" is the user and the password, and a "/", "?" or "#" in them needs no escape.
   */
  proxy: /^(?:(?<scheme>\w+):\/\/)?(?:(?<userInfo>.*)@)?(?<hostAndPort>[^/]*)(?<path>.*)$/s,
};

/** Splits any text into the parts of a target. It never fails, but the host may come out empty or invalid. */
export function parseTarget(text: string, syntax: keyof typeof SYNTAXES = "standard"): Target {
  const groups = SYNTAXES[syntax].exec(text)?.groups ?? {};
  const { scheme, userInfo, hostAndPort = text, path = "", query = "", fragment = "" } = groups;
  return {
    scheme,
    userInfo: userInfo === undefined ? undefined : splitUserInfo(userInfo),
    hostAndPort,
    ...splitHostPort(hostAndPort),
    path,
    query,
    fragment,
  };
}

/** Splits at the first colon. In a URL this comes before decoding, so that %3A can put a colon in a user's name. */
export function splitUserInfo(text: string): UserInfo {
  const colon = text.indexOf(":");
  return colon < 0 ? { user: text } : { user: text.slice(0, colon), password: text.slice(colon + 1) };
}

/** The reverse of `splitUserInfo`. */
export function joinUserInfo({ user, password }: UserInfo): string {
  return password === undefined ? user : `${user}:${password}`;
}

/** One or more %XX escapes in a row. */
export const PERCENT_ESCAPES = /((?:%[\da-f]{2})+)/gi;

/**
 * The bytes that a part of a URL stands for. An escape is one byte, whether or not the result is UTF-8, which is why
 * decodeURIComponent will not do. All other text becomes its UTF-8 bytes, and that includes a "%" that begins no escape.
 */
export function percentDecode(text: string): Buffer {
  // The pattern has a capture, so `split` keeps the escapes, at the odd places.
  const pieces = text.split(PERCENT_ESCAPES).map((piece, index) => {
    const isEscapes = index % 2 === 1;
    return isEscapes ? Buffer.from(piece.replaceAll("%", ""), "hex") : Buffer.from(piece);
  });
  return Buffer.concat(pieces);
}

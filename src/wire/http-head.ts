// Reads and writes the head of an HTTP/1 message: its first line and its headers (RFC 9112). Proxies and WebSocket
// need no more of HTTP than that. The text is held as Latin-1, one character for each byte, so that none is lost.

/** One header, with its name in the case that it was written in. */
export type Header = [name: string, value: string];

/** The head of a request or of a response. */
export interface Head {
  /** Such as "GET / HTTP/1.1" or "HTTP/1.1 200 OK". */
  startLine: string;
  headers: Header[];
}

/** A line that starts with a space or a tab continues the header before it (RFC 9112, section 5.2). */
const LINE_FOLD = /\r?\n[ \t]+/g;
/** Any control character but a tab. */
const CONTROL_CHARACTER = /[\0-\x08\x0a-\x1f\x7f]/;
/** Captures the name, which must be a token (RFC 9110, section 5.6.2), and the value. */
const HEADER_LINE = /^([!#-'*+.^_`|~\w-]+):[ \t]*(.*)$/s;

/** Reads a whole head, whose lines may end in CR LF or in LF. Returns undefined if it is malformed. */
export function parseHead(bytes: Buffer): Head | undefined {
  const unfolded = bytes.toString("latin1").replace(LINE_FOLD, " ");
  const lines = unfolded.split(/\r?\n/).filter(Boolean);
  if (lines.some((line) => CONTROL_CHARACTER.test(line))) return undefined;

  const [startLine = "", ...headerLines] = lines;
  const headers: Header[] = [];
  for (const line of headerLines) {
    const [, name, value = ""] = HEADER_LINE.exec(line) ?? [];
    if (name === undefined) return undefined;
    headers.push([name, value]);
  }
  return { startLine, headers };
}

/** The bytes of a head, with the blank line that ends it. */
export function formatHead({ startLine, headers }: Head): Buffer {
  const lines = [startLine, ...headers.map(([name, value]) => `${name}: ${value}`)];
  return Buffer.from(`${lines.join("\r\n")}\r\n\r\n`, "latin1");
}

/** The value of each header that has this name, in any case. Give the name in lower case. */
export function headerValues({ headers }: Head, lowerCaseName: string): string[] {
  return headers.filter(([name]) => name.toLowerCase() === lowerCaseName).map(([, value]) => value.trim());
}

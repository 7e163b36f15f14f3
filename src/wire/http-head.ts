export type Header = [name: string, value: string];

export interface Head {
  startLine: string;
  headers: Header[];
}

/** Reads a request or response head, as Latin-1 so that every byte survives. Undefined if it is malformed. */
export function parseHead(bytes: Buffer): Head | undefined {
  const unfolded = bytes.toString("latin1").replace(/\r?\n[ \t]+/g, " ");
  const [startLine = "", ...lines] = unfolded.split(/\r?\n/).filter(Boolean);
  if ([startLine, ...lines].some((line) => /[\0-\x08\x0a-\x1f\x7f]/.test(line))) return undefined;
  const headers: Header[] = [];
  for (const line of lines) {
    const [, name, value = ""] = /^([!#-'*+.^_`|~\w-]+):[ \t]*(.*)$/s.exec(line) ?? [];
    if (name === undefined) return undefined;
    headers.push([name, value]);
  }
  return { startLine, headers };
}

export function formatHead({ startLine, headers }: Head): Buffer {
  return Buffer.from([startLine, ...headers.map((header) => header.join(": ")), "\r\n"].join("\r\n"), "latin1");
}

export function headerValues({ headers }: Head, name: string): string[] {
  return headers.filter(([each]) => each.toLowerCase() === name).map(([, value]) => value.trim());
}

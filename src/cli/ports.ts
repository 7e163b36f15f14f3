import { readFileSync } from "node:fs";
import { integer } from "./values.ts";

/** For a machine that has no services file. */
const WELL_KNOWN = `ftp 21\nssh 22\ntelnet 23\nsmtp 25\ndomain 53\nhttp 80\nwww 80\npop3 110\nnntp 119\nntp 123\nimap 143
imap2 143\nsnmp 161\nldap 389\nhttps 443\nsubmissions 465\nsmtps 465\nsyslog 514\nnntps 563\nsubmission 587\nldaps 636
ftps 990\nimaps 993\npop3s 995\nmysql 3306\npostgresql 5432\nredis 6379\nirc 194\nircd 6667\nircs-u 6697\nhttp-alt 8080`;

function servicesFile(): string {
  try {
    return readFileSync("/etc/services", "latin1");
  } catch {
    return "";
  }
}

/** Reads a number, or the name of a service. */
export function port(min: number, transport: "tcp" | "udp"): (text: string) => number {
  return (text) => {
    if (!/^[a-z]|^\d\w*[a-z]/i.test(text)) return integer(min, 65535)(text);
    for (const line of `${servicesFile()}\n${WELL_KNOWN}`.split("\n")) {
      const [name, number = "", ...aliases] = line.replace(/#.*/, "").trim().split(/\s+/);
      const [value, only = transport] = number.split("/");
      if (only === transport && [name, ...aliases].includes(text.toLowerCase())) return Number(value);
    }
    throw new Error("expected a number, or the name of a service such as imap");
  };
}

/** Reads one port, or a range such as 20-25. */
export function portRange(one: (text: string) => number): (text: string) => number[] {
  return (text) => {
    if (!/^\d+-\d+$/.test(text)) return [one(text)];
    const [low = 0, high = 0] = text
      .split("-")
      .map(one)
      .sort((a, b) => a - b);
    if (high - low > 65535) throw new Error("expected a range of 65536 ports at most");
    return Array.from({ length: high - low + 1 }, (_, index) => low + index);
  };
}

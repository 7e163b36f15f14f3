// The password of a URL that has none: from the environment, or from the terminal.
import { closeSync, openSync, readSync, writeSync } from "node:fs";
import { isatty, ReadStream } from "node:tty";
import { localFailure } from "../base/failure.ts";
import { visible } from "../text/escapes.ts";
import type { Account, Login } from "../wire/protocols/protocol.ts";

const [CTRL_C, CTRL_D, CTRL_U, CTRL_W] = ["\x03", "\x04", "\x15", "\x17"];
/** Such as an arrow, which does nothing here. */
const OTHER_KEY = /\x1b(?:\[[\d;]*|O)[A-Z~]$|[\0-\x08\x0a-\x1a]$/;
const MAX_PASSWORD_LENGTH = 1 << 16;

export function withPassword(account: Account, login: Login | undefined, host: string): Account {
  if (account.password || !account.user) return account;
  const password =
    process.env.CONFAB_PASSWORD || (login?.passwordOptional ? undefined : ask(`${account.user} at ${host}`));
  if (/[\r\n]/.test(password ?? "")) throw localFailure("CONFAB_PASSWORD cannot hold a CR or LF");
  return { ...account, password };
}

/** It uses the terminal itself, so that stdin can be a pipe. */
function ask(who: string): string {
  const missing = localFailure("the URL has a user but no password; set CONFAB_PASSWORD, or run confab in a terminal");
  const device = process.platform === "win32" ? "\\\\.\\CONIN$" : "/dev/tty";
  let [fd, modes] = [-1, undefined as ReadStream | undefined];
  try {
    if (!isatty(0) && !isatty(2)) throw missing;
    fd = openSync(device, "r+");
    modes = new ReadStream(openSync(device, "r+")).setRawMode(true);
  } catch {
    throw missing;
  }
  const screen = process.platform === "win32" ? 2 : fd;
  writeSync(screen, `Password for ${visible(who)}: `);
  const [byte, decoder] = [Buffer.alloc(1), new TextDecoder()];
  let [typed, key] = ["", ""];
  // A byte at a time, which leaves what was typed ahead for the prompt.
  while (!["\r", "\n", CTRL_C, CTRL_D].includes(key) && typed.length < MAX_PASSWORD_LENGTH) {
    if (key === CTRL_U) typed = "";
    else if (key === CTRL_W) typed = typed.replace(/\S*\s*$/, "");
    else if (key === "\x7f" || key === "\b") typed = typed.replace(/.$/su, "");
    else typed = (typed + key).replace(OTHER_KEY, "");
    key = readSync(fd, byte) === 0 ? CTRL_D : decoder.decode(byte, { stream: true });
  }
  modes.setRawMode(false).destroy();
  writeSync(screen, "\n");
  closeSync(fd);
  if (key === CTRL_C) process.exit(130);
  if (typed.length === 0 || key === CTRL_D) throw localFailure("no password was given");
  return typed;
}

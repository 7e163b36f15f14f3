// Finds the password for a URL that has a user and no password: in the environment, or by asking at the terminal.

import { closeSync, openSync, readSync, writeSync } from "node:fs";
import { isatty, ReadStream } from "node:tty";
import { localFailure } from "../base/failure.ts";
import { visible } from "../text/escapes.ts";
import type { Account, Login } from "../wire/protocols/protocol.ts";

const STDIN = 0;
const STDERR = 2;

const CTRL_C = "\x03";
const CTRL_D = "\x04";
const CTRL_U = "\x15";
const CTRL_W = "\x17";
const BACKSPACE_KEYS = ["\x7f", "\b"];
const ENDING_KEYS = ["\r", "\n", CTRL_C, CTRL_D];
/** Matches, at the end of the text, a key that does nothing here: an arrow or the like, or a control other than Tab. */
const IGNORED_KEY = /\x1b(?:\[[\d;]*|O)[A-Z~]$|[\0-\x08\x0a-\x1a]$/;

/** Far more than any password or token needs. It only keeps an endless paste from being read for ever. */
const MAX_PASSWORD_LENGTH = 1 << 16;
/** What a shell reports for a program that SIGINT has ended. */
const EXIT_INTERRUPTED = 130;

/** The terminal, opened by its own name so that stdin can be a pipe. */
interface RawTerminal {
  fd: number;
  /** The runtime sets a terminal's mode only through a stream, which has a descriptor of its own. */
  modeControl: ReadStream;
}

/** Fills in the account's password if it lacks one. `host` is named in the question. */
export function withPassword(account: Account, login: Login | undefined, host: string): Account {
  if (account.password || !account.user) return account;

  let password = process.env.CONFAB_PASSWORD || undefined;
  if (!password && !login?.passwordOptional) password = askForPassword(`${account.user} at ${host}`);
  if (/[\r\n]/.test(password ?? "")) throw localFailure("CONFAB_PASSWORD cannot hold a CR or LF");
  return { ...account, password };
}

function askForPassword(who: string): string {
  const terminal = openRawTerminal();
  if (!terminal)
    throw localFailure("the URL has a user but no password; set CONFAB_PASSWORD, or run confab in a terminal");

  // On Windows, the device that was opened is the console's input alone.
  const screen = process.platform === "win32" ? STDERR : terminal.fd;
  writeSync(screen, `Password for ${visible(who)}: `);
  const { typed, lastKey } = readUnechoedLine(terminal.fd);
  terminal.modeControl.setRawMode(false).destroy();
  writeSync(screen, "\n");
  closeSync(terminal.fd);

  // In raw mode, Ctrl-C is a key like any other and sends no signal.
  if (lastKey === CTRL_C) process.exit(EXIT_INTERRUPTED);
  if (typed.length === 0 || lastKey === CTRL_D) throw localFailure("no password was given");
  return typed;
}

/** Raw mode turns the echo off. Returns undefined if there is no terminal at which to ask. */
function openRawTerminal(): RawTerminal | undefined {
  const device = process.platform === "win32" ? "\\\\.\\CONIN$" : "/dev/tty";
  if (!isatty(STDIN) && !isatty(STDERR)) return undefined;
  try {
    const fd = openSync(device, "r+");
    return { fd, modeControl: new ReadStream(openSync(device, "r+")).setRawMode(true) };
  } catch {
    return undefined;
  }
}

/** Reads one byte at a time, so that whatever was typed after the password is left for confab's prompt. */
function readUnechoedLine(fd: number): { typed: string; lastKey: string } {
  const byte = Buffer.alloc(1);
  const decoder = new TextDecoder();
  let typed = "";
  let key = "";
  while (!ENDING_KEYS.includes(key) && typed.length < MAX_PASSWORD_LENGTH) {
    typed = applyKey(typed, key);
    const bytesRead = readSync(fd, byte);
    key = bytesRead === 0 ? CTRL_D : decoder.decode(byte, { stream: true });
  }
  return { typed, lastKey: key };
}

/** Does the editing that the terminal would do if it were not in raw mode. */
function applyKey(typed: string, key: string): string {
  if (key === CTRL_U) return "";
  if (key === CTRL_W) return typed.replace(/\S*\s*$/, "");
  if (BACKSPACE_KEYS.includes(key)) return typed.replace(/.$/su, "");
  return (typed + key).replace(IGNORED_KEY, "");
}

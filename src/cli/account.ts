// Works out who a URL logs in, and how. A password that the URL lacks comes from the environment, or is asked for at the
// terminal.

import { closeSync, openSync, readSync, writeSync } from "node:fs";
import { isatty, ReadStream } from "node:tty";
import { localFailure } from "../base/failure.ts";
import { visible } from "../text/escapes.ts";
import type { Account, Login, Mechanism } from "../wire/protocols/dialogues.ts";
import { protocolNamed } from "../wire/protocols/index.ts";
import { type Arguments, protocolOf } from "./arguments.ts";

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

/** Completes the URL's account with the options for its login, and with a password. `host` is named in the question. */
export function accountOf(args: Arguments, inUrl: Account, host: string): Account {
  const login = protocolNamed(protocolOf(args))?.login;
  const mechanism = mechanismOf(args, login);
  if (args.has("nick") && protocolOf(args) !== "irc") throw localFailure("--nick is for irc:// and ircs://");
  const account = { ...inUrl, mechanism, nick: args.parsed("nick", parseNick) };

  if (mechanism === "external") {
    if (inUrl.password)
      throw localFailure("--auth external logs in with --cert, so the URL's password would not be used");
    return account;
  }
  if (account.password || !account.user) return account;

  let password = process.env.CONFAB_PASSWORD || undefined;
  const needsPassword = !login?.passwordOptional || mechanism !== undefined;
  if (!password && needsPassword) password = askForPassword(`${account.user} at ${host}`);
  if (/[\r\n]/.test(password ?? "")) throw localFailure("CONFAB_PASSWORD cannot hold a CR or LF");
  return { ...account, password };
}

function mechanismOf(args: Arguments, login: Login | undefined): Mechanism | undefined {
  const name = args.text("auth");
  if (name === undefined) return undefined;
  const offered = login?.mechanisms ?? [];
  const mechanism = offered.find((each) => each === name);
  if (!mechanism) {
    const choices = offered.length > 0 ? `, which takes ${offered.join(", ")}` : "";
    throw localFailure(`--auth ${name} cannot be used with ${args.scheme}://${choices}`);
  }

  const usesTls = (["tls", "ssl", "ssl-verify", "starttls"] as const).some((flag) => args.has(flag));
  if (mechanism === "external" && !(usesTls && args.has("cert")))
    throw localFailure("--auth external needs --cert, and a URL with TLS such as ircs://");
  return mechanism;
}

/** Servers differ in the signs that they allow. Only what would break the NICK command is refused here. */
function parseNick(text: string): string {
  if (!/^[^\0- :][^\0- ]*$/.test(text)) throw new Error("expected one word");
  return text;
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

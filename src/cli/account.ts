// Works out who a URL logs in, and how. A password that the URL lacks comes from the environment, or is asked for at the
// terminal.

import { closeSync, openSync, readSync, writeSync } from "node:fs";
import { isatty, ReadStream } from "node:tty";
import { localFailure } from "../base/failure.ts";
import { type Key, KeyDecoder } from "../terminal/prompt/keys.ts";
import { visible } from "../text/escapes.ts";
import type { Account, Login, Mechanism } from "../wire/protocols/dialogues.ts";
import { protocolNamed } from "../wire/protocols/index.ts";
import { type Arguments, protocolOf } from "./arguments.ts";

const STDIN = 0;
const STDERR = 2;

const ENDING_KEYS = ["enter", "alt-enter", "ctrl-c", "ctrl-d"];
const NO_PASSWORD = "no password was given";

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

  const inEnvironment = process.env.CONFAB_PASSWORD || undefined;
  if (/[\r\n]/.test(inEnvironment ?? "")) throw localFailure("CONFAB_PASSWORD cannot hold a CR or LF");
  if (login?.loneWordIs) return readLoneWord(account, inEnvironment, login.loneWordIs, host);
  if (inEnvironment || (login?.passwordOptional && !mechanism)) return { ...account, password: inEnvironment };

  const password = askUnechoed(`${mechanism === "xoauth2" ? "Token" : "Password"} for ${account.user} at ${host}: `);
  if (password === undefined)
    throw localFailure("the URL has a user but no password; set CONFAB_PASSWORD, or run confab in a terminal");
  if (password === "") throw localFailure(NO_PASSWORD);
  return { ...account, password };
}

/**
 * In redis://WORD@HOST and nats://WORD@HOST, those protocols' own clients take the word for the secret. It is a user only
 * if there is a password to go with it. So the question must not show it.
 */
function readLoneWord(account: Account, inEnvironment: string | undefined, secretName: string, host: string): Account {
  const password = inEnvironment ?? askUnechoed(`Password at ${host} (just Enter if the URL has the ${secretName}): `);
  if (password) return { ...account, password, loneWord: "user" };
  return { ...account, user: "", password: account.user, loneWord: "secret" };
}

function mechanismOf(args: Arguments, login: Login | undefined): Mechanism | undefined {
  const name = args.text("auth");
  if (name === undefined) return undefined;
  const offered = login?.mechanisms ?? [];
  const mechanism = offered.find((each) => each === name);
  if (!mechanism) {
    const choices = offered.length > 0 ? `, which takes ${offered.join(", ")}` : "";
    throw localFailure(
      `${args.spelling("auth").replace(/[^=]$/, "$& ")}${name} cannot be used with ${args.scheme}://${choices}`,
    );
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

/** Asks at the terminal, and returns what was typed. Returns undefined if there is no terminal. */
function askUnechoed(question: string): string | undefined {
  const terminal = openRawTerminal();
  if (!terminal) return undefined;

  // On Windows, the device that was opened is the console's input alone.
  const screen = process.platform === "win32" ? STDERR : terminal.fd;
  writeSync(screen, visible(question));
  const { typed, lastKey } = readUnechoedLine(terminal.fd);
  terminal.modeControl.setRawMode(false).destroy();
  writeSync(screen, "\n");
  closeSync(terminal.fd);

  // In raw mode, Ctrl-C is a key like any other and sends no signal.
  if (lastKey === "ctrl-c") process.exit(EXIT_INTERRUPTED);
  if (lastKey === "ctrl-d") throw localFailure(NO_PASSWORD);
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
  const decoder = new KeyDecoder();
  let typed = "";
  while (typed.length < MAX_PASSWORD_LENGTH) {
    if (readSync(fd, byte) === 0) return { typed, lastKey: "ctrl-d" };
    for (const key of decoder.push(byte)) {
      if (key.type === "key" && ENDING_KEYS.includes(key.name)) return { typed, lastKey: key.name };
      typed = applyKey(typed, key);
    }
  }
  return { typed, lastKey: "enter" };
}

/** Does the editing that the terminal would do if it were not in raw mode. Other keys, such as the arrows, do nothing. */
function applyKey(typed: string, key: Key): string {
  if (key.type === "text") return typed + key.text;
  if (key.type !== "key") return typed;
  if (key.name === "tab") return `${typed}\t`;
  if (key.name === "ctrl-u") return "";
  if (key.name === "ctrl-w") return typed.replace(/\S*\s*$/, "");
  return key.name === "backspace" ? typed.replace(/.$/su, "") : typed;
}

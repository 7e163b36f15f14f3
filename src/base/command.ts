// The commands that a user asks confab to run, and the rules that turn one into a process on each system. Each rule
// takes the platform as an argument and does no I/O, so that those of Windows can be tested anywhere.
//
// On POSIX a program is started with a list of arguments. On Windows it gets one string, which it splits by itself.
// Most programs split it as Microsoft's C runtime does, and `spawn` quotes for those. cmd.exe has rules of its own.

import { type Platform, windowsPath } from "./paths.ts";

export type Command =
  /** A program and its arguments, each of which must reach it unchanged. */
  | { kind: "program"; argv: string[] }
  /** A line for the system's shell to interpret. */
  | { kind: "shell"; line: string };

/** What to give to `spawn`. */
export interface Launch {
  file: string;
  args: string[];
  /** The arguments are already quoted for cmd.exe, and must be joined as they are. */
  verbatim: boolean;
}

/** What `launchOf` needs to know of the machine. */
export interface Host {
  platform: Platform;
  /** On Windows, the names must be found whatever their case, as they are in `process.env`. */
  env: Record<string, string | undefined>;
  isFile(path: string): boolean;
}

/** The kinds of file that can be started, in the order of Windows's default PATHEXT. */
const PROGRAM_EXTENSIONS = [".com", ".exe", ".bat", ".cmd"];
/** Windows drops the dots and spaces at the end of a name, so "x.cmd." is a batch file too. */
const BATCH_FILE = /\.(?:bat|cmd)[. ]*$/i;
/**
 * cmd.exe has no escape for % on its command line. This is a % and then an empty piece of the variable CD, which keeps
 * the % from pairing with a later one. Rust's standard library does the same.
 */
const LITERAL_PERCENT = "%%cd:~,%";

/** The name by which messages refer to a command. */
export function programOf(command: Command, platform: Platform): string {
  if (command.kind === "program") return command.argv[0] ?? "";
  return platform === "win32" ? "cmd.exe" : "/bin/sh";
}

/** Splits the value of -e into a program and its arguments. Throws if there is no program. */
export function splitCommand(text: string, platform: Platform): string[] {
  const argv = platform === "win32" ? splitAsWindows(text) : splitAsNcat(text);
  if (!argv[0]) throw new Error("expected a command");
  return argv;
}

/** Splits at white space, which a backslash escapes. Quotes are not special. */
function splitAsNcat(text: string): string[] {
  const escapedWords = text.match(/(?:\\.|\S)+/gs) ?? [];
  return escapedWords.map((word) => word.replace(/\\(.)/gs, "$1"));
}

/** Splits as Microsoft's C runtime does. The program's name is a path, so no backslash in it escapes a quote. */
function splitAsWindows(text: string): string[] {
  const [, program = "", rest = ""] = /^[ \t]*((?:"[^"]*"?|[^ \t"])*)(.*)$/s.exec(text) ?? [];
  return [program.replaceAll('"', ""), ...splitWindowsArguments(rest)];
}

/**
 * Double quotes group, and two of them inside a group stand for one. Backslashes are special only before a quote: each
 * pair stands for one backslash, and an odd one makes the quote plain text.
 */
function splitWindowsArguments(text: string): string[] {
  const args: string[] = [];
  let current: string | undefined;
  let inQuotes = false;
  let rest = text;

  while (rest !== "") {
    const [piece = "", backslashes] = /^(?:(\\*)"|\\+|.)/s.exec(rest) ?? [];
    rest = rest.slice(piece.length);

    if (backslashes !== undefined) {
      current = (current ?? "") + "\\".repeat(Math.floor(backslashes.length / 2));
      if (backslashes.length % 2 === 1) {
        current += '"';
      } else if (inQuotes && rest.startsWith('"')) {
        current += '"';
        rest = rest.slice(1);
      } else {
        inQuotes = !inQuotes;
      }
    } else if (inQuotes || !/[ \t]/.test(piece)) {
      current = (current ?? "") + piece;
    } else if (current !== undefined) {
      args.push(current);
      current = undefined;
    }
  }
  return current === undefined ? args : [...args, current];
}

/** Says how to start a command. Throws, with the reason in words, if it cannot be started as it stands. */
export function launchOf(command: Command, host: Host): Launch {
  if (command.kind === "shell") {
    if (host.platform === "win32") return throughCmd([], command.line, host);
    return { file: "/bin/sh", args: ["-c", command.line], verbatim: false };
  }

  const [name = "", ...args] = command.argv;
  const file = host.platform === "win32" ? (findOnWindows(name, host) ?? name) : name;
  const isBatchFile = host.platform === "win32" && BATCH_FILE.test(file);
  if (!isBatchFile) return { file, args, verbatim: false };

  if (!host.isFile(file)) throw new Error("no such file or directory");
  // cmd.exe would take a / in the path for the start of a switch.
  const words = [quotedForBatch(file.replaceAll("/", "\\")), ...args.map(batchArgument)];
  // LITERAL_PERCENT needs the command extensions. With delayed expansion off, ! is plain text.
  return throughCmd(["/e:on", "/v:off"], words.join(" "), host);
}

/** /d skips the registry's AutoRun commands. With /s, cmd.exe removes the outer quotes and leaves the rest alone. */
function throughCmd(switches: string[], line: string, { env }: Host): Launch {
  // A full path is used, or a file named cmd.exe in the current folder would be run.
  const file = windowsPath().join(env.SystemRoot ?? "C:\\Windows", "System32", "cmd.exe");
  return { file, args: ["/d", ...switches, "/s", "/c", `"${line}"`], verbatim: true };
}

/** Finds a program as cmd.exe does: in the current folder and then along PATH, with each extension in turn. */
function findOnWindows(name: string, { env, isFile }: Host): string | undefined {
  // A name with no extension is never run as it is. Beside npm.cmd lies npm, which is a script for sh.
  const asGiven = windowsPath().extname(name) ? [name] : [];
  const names = [...asGiven, ...PROGRAM_EXTENSIONS.map((extension) => name + extension)];
  if (/[\\/:]/.test(name)) return names.find(isFile);

  const alongPath = (env.PATH ?? "").replaceAll('"', "").split(";").filter(Boolean);
  const folders = env.NoDefaultCurrentDirectoryInExePath === undefined ? [".", ...alongPath] : alongPath;
  return folders.flatMap((folder) => names.map((each) => `${folder.replace(/[\\/]$/, "")}\\${each}`)).find(isFile);
}

/** A plain word goes without quotes, as a batch file sees them in %1 and may compare that with a word. */
function batchArgument(text: string): string {
  if (/[\r\n]/.test(text)) throw new Error("an argument of a .cmd or .bat file cannot hold a line break");
  return /^[\w#$*+./:?@\\-]+$/.test(text) ? text : quotedForBatch(text);
}

/**
 * Inside quotes, cmd.exe leaves & | < > and ^ alone. It knows no \", so a quote is doubled, which keeps the text inside
 * quotes. Backslashes before a quote are doubled for the program to which the batch file passes the argument on.
 */
function quotedForBatch(text: string): string {
  const escaped = text.replace(/(?<!\\)\\+(?="|$)/g, "$&$&").replaceAll('"', '""');
  return `"${escaped.replaceAll("%", LITERAL_PERCENT)}"`;
}

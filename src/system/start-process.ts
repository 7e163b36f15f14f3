// The one place where confab starts a child process. `spawn` has three ways to fail: it throws, it emits an error a
// moment later, or it returns a child that has no pipes. Here each becomes a `Failure` that says why in words.

import { type ChildProcess, type SpawnOptions, spawn } from "node:child_process";
import { once } from "node:events";
import { closeSync, openSync, readSync, type Stats, statSync } from "node:fs";
import { type Command, launchOf, programOf } from "../base/command.ts";
import { errorCode, type Failure, localFailure, reason } from "../base/failure.ts";

/** Linux reads this much of a file to find its #! line: BINPRM_BUF_SIZE in <linux/binfmts.h>. */
const SHEBANG_BYTES = 256;

export interface StartOptions extends Pick<SpawnOptions, "env" | "detached"> {
  /** The child's stdin, stdout and stderr. A number is a descriptor of ours. */
  stdio: ("pipe" | "inherit" | "ignore" | number)[];
}

/** A child that did start, and so has an id and every pipe that was asked for. */
export type StartedProcess = ChildProcess & { pid: number };

/** Starts a command, or rejects with a `Failure`. It resolves before any event of the child can have been emitted. */
export async function startProcess(command: Command, options: StartOptions): Promise<StartedProcess> {
  const program = programOf(command, process.platform);
  if (program === "") throw localFailure("cannot run the command: its name is empty");

  try {
    const host = { platform: process.platform, env: process.env, isFile };
    const { file, args, verbatim } = launchOf(command, host);
    const child = spawn(file, args, { ...options, windowsVerbatimArguments: verbatim });
    if (child.pid === undefined) {
      const [error] = await once(child, "error");
      throw error;
    }

    // From here on, an error can only be that of a signal which could not be sent.
    child.on("error", () => {});
    if (options.stdio.some((kind, fd) => kind === "pipe" && !child.stdio[fd])) {
      child.kill("SIGKILL");
      throw new Error("too many open files");
    }
    return child as StartedProcess;
  } catch (error) {
    throw startFailure(program, error);
  }
}

function startFailure(program: string, error: unknown): Failure {
  return localFailure(`cannot run ${program}: ${faultOfFile(program, errorCode(error)) ?? reason(error)}`);
}

/** The system's words for some errors mislead, such as "no such file" for a script whose interpreter is missing. */
function faultOfFile(program: string, code: string): string | undefined {
  const path = /[\\/]/.test(program) ? program : (Bun.which(program) ?? "");
  if (statsOf(path)?.isDirectory()) return "it is a folder";

  if (process.platform === "win32") {
    const isNoProgram = ["EFTYPE", "ENOEXEC", "EUNKNOWN", "UNKNOWN", "ENOENT"].includes(code) && isFile(program);
    return isNoProgram ? "it is not a program, nor a .cmd or .bat file" : undefined;
  }

  if (code === "ENOEXEC") return "it is not a program for this machine, and has no #! line such as #!/bin/sh";
  const interpreter = code === "ENOENT" ? interpreterOf(path) : undefined;
  if (interpreter === undefined) return undefined;
  if (interpreter.endsWith("\r")) return "its #! line ends in CR LF; save it with LF line endings";
  return `its #! line names ${interpreter}, which was not found`;
}

/** The program that a script's first line names, if the file can be read and has such a line. */
function interpreterOf(path: string): string | undefined {
  if (!isFile(path)) return undefined;
  const head = Buffer.alloc(SHEBANG_BYTES);
  try {
    const fd = openSync(path, "r");
    const length = readSync(fd, head);
    closeSync(fd);
    return /^#![ \t]*([^ \t\n]+)/.exec(head.toString("utf8", 0, length))?.[1];
  } catch {
    return undefined;
  }
}

function isFile(path: string): boolean {
  return statsOf(path)?.isFile() === true;
}

function statsOf(path: string): Stats | undefined {
  try {
    return statSync(path);
  } catch {
    return undefined;
  }
}

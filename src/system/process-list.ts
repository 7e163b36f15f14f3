// Lists the processes of a POSIX system, so that the descendants of a child can be found. Linux has /proc for that.
// Elsewhere the list comes from ps.

import { readdirSync, readFileSync } from "node:fs";
import { LINUX } from "./platform.ts";
import { startProcess } from "./start-process.ts";

/** The output of ps is read up to here, which is room for thousands of processes with their environments. */
const MAX_LISTING_LENGTH = 64 << 20;
/**
 * In the BSD form, which macOS and procps both take: every process (ax), with its environment (e), at any width (ww).
 * Each column has an -o of its own, since BSD's ps takes all that follows an = for the column's heading.
 */
const PS = ["ps", "axeww", ...["pid", "ppid", "pgid", "stat", "command"].flatMap((column) => ["-o", `${column}=`])];

export interface LiveProcess {
  pid: number;
  parent: number;
  group: number;
  /** Whether the process was started with this text in its environment. False if that is not ours to read. */
  hasInEnvironment(text: string): boolean;
}

/** Every process except zombies, which have exited and only wait to be collected. Empty if there is no way to tell. */
export async function liveProcesses(): Promise<LiveProcess[]> {
  return LINUX ? processesInProc() : parsePsListing(await psListing());
}

function processesInProc(): LiveProcess[] {
  const processes: LiveProcess[] = [];
  for (const name of procEntries()) {
    if (!/^\d+$/.test(name)) continue;
    const pid = Number(name);
    const stat = readProcFile(pid, "stat");
    if (!stat) continue;

    // proc(5) gives the format: "pid (command) state ppid pgrp ...". The command may hold spaces and parentheses.
    const [state, parent, group] = stat.slice(stat.lastIndexOf(")") + 2).split(" ");
    const hasInEnvironment = (text: string): boolean => readProcFile(pid, "environ").includes(text);
    if (state !== "Z") processes.push({ pid, parent: Number(parent), group: Number(group), hasInEnvironment });
  }
  return processes;
}

/** Empty if /proc is not mounted, or confab is out of descriptors. */
function procEntries(): string[] {
  try {
    return readdirSync("/proc");
  } catch {
    return [];
  }
}

/** Returns "" if the process has gone, or the file is not ours to read. */
function readProcFile(pid: number, name: string): string {
  try {
    return readFileSync(`/proc/${pid}/${name}`, "latin1");
  } catch {
    return "";
  }
}

/** Returns "" if ps cannot be run. */
async function psListing(): Promise<string> {
  let listing = "";
  try {
    const ps = await startProcess({ kind: "program", argv: PS }, { stdio: ["ignore", "pipe", "ignore"] });
    for await (const chunk of ps.stdout ?? []) {
      listing += chunk.toString("latin1");
      if (listing.length > MAX_LISTING_LENGTH) break;
    }
  } catch {
    // The caller falls back on the processes that it knows of.
  }
  return listing;
}

/** Reads the output of `PS`, in which the environment follows the command. */
export function parsePsListing(listing: string): LiveProcess[] {
  const processes: LiveProcess[] = [];
  for (const line of listing.split("\n")) {
    const [, pid, parent, group, state] = /^ *(\d+) +(\d+) +(\d+) +(\S)/.exec(line) ?? [];
    if (state === undefined || state === "Z") continue;
    const hasInEnvironment = (text: string): boolean => line.includes(text);
    processes.push({ pid: Number(pid), parent: Number(parent), group: Number(group), hasInEnvironment });
  }
  return processes;
}

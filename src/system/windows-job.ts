// Windows has no process groups to signal, and does not stop a process when its parent is stopped. What it has is the
// job object: a set of processes, which every child of a member joins, and which can be ended in one call.

import { dlopen } from "bun:ffi";

// A HANDLE is as wide as a pointer, but is only a number. A BOOL is 32 bits.
const HANDLE = "u64";
const BOOL = "i32";
const { symbols: kernel32 } = dlopen("kernel32.dll", {
  CreateJobObjectW: { args: ["ptr", "ptr"], returns: HANDLE },
  OpenProcess: { args: ["u32", BOOL, "u32"], returns: HANDLE },
  AssignProcessToJobObject: { args: [HANDLE, HANDLE], returns: BOOL },
  TerminateJobObject: { args: [HANDLE, "u32"], returns: BOOL },
  CloseHandle: { args: [HANDLE], returns: BOOL },
});

// From <winnt.h>. AssignProcessToJobObject needs both of these rights.
const PROCESS_TERMINATE = 0x0001;
const PROCESS_SET_QUOTA = 0x0100;
/** The exit code of the processes that are ended, which is the one that `taskkill /f` gives them. */
const ENDED_EXIT_CODE = 1;

/** A process, and every process that it starts from now on. */
export class WindowsJob {
  /** It is 0 if the job could not be made, or has been released. Then there is nothing to end. */
  private handle = kernel32.CreateJobObjectW(null, null);

  constructor(pid: number) {
    const member = kernel32.OpenProcess(PROCESS_TERMINATE | PROCESS_SET_QUOTA, 0, pid);
    if (!member) return;
    if (this.handle) kernel32.AssignProcessToJobObject(this.handle, member);
    kernel32.CloseHandle(member);
  }

  /** Ends every process at once. Windows has nothing like SIGTERM with which to ask them first. */
  terminate(): void {
    if (this.handle) kernel32.TerminateJobObject(this.handle, ENDED_EXIT_CODE);
  }

  /** Gives the handle back, and leaves the processes alone. */
  release(): void {
    if (this.handle) kernel32.CloseHandle(this.handle);
    this.handle = 0n;
  }
}

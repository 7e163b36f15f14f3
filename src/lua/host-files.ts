// Lets a Lua script use confab's real stdin, stdout and files. Lua runs as WebAssembly, from the wasmoon package, which
// was compiled with Emscripten. Its C library sees only Emscripten's "virtual" file system, which is in memory. This
// file replaces that file system's operations with ones that act on the "host", the real operating system.
//
// Two names here, `D` and `ub`, are what the minifier left in the pinned version of wasmoon. An upgrade may change
// them, and test/e2e/lua.test.ts then fails.

import childProcess from "node:child_process";
import { closeSync, constants, fstatSync, openSync, readSync, renameSync, unlinkSync, writeSync } from "node:fs";

/** An open file, as Emscripten knows it. */
interface VirtualStream {
  /** The descriptor that the C code sees, which is not the host's. */
  fd: number;
  position: number;
}

/** The part of Emscripten's `FS` object that C's stdio goes through. `heap` is the WebAssembly module's memory. */
export interface VirtualFiles {
  cwd(): string;
  open(path: string, flags: number, mode?: number): VirtualStream;
  read(stream: VirtualStream, heap: Int8Array, offset: number, length: number): number;
  write(stream: VirtualStream, heap: Int8Array, offset: number, length: number): number;
  /** This is `llseek`, under its minified name. It returns the new position. */
  D(stream: VirtualStream, offset: number, whence: number): number;
  unlink(path: string): void;
  rename(from: string, to: string): void;
  close(stream: VirtualStream): void;
}

/** The real file behind a virtual stream. */
interface HostFile {
  fd: number;
  /** Node's `fs` has no seek, so the position is kept here. It is null for a file that cannot seek, such as a pipe. */
  position: number | null;
}

/** `readSync` or `writeSync`. */
type HostTransfer = (fd: number, bytes: Int8Array, offset: number, length: number, position: number | null) => number;

/** The flags of open(2), from Emscripten's <fcntl.h>. They have the same values on every host. */
const VIRTUAL_FLAGS = { O_WRONLY: 0o1, O_RDWR: 0o2, O_CREAT: 0o100, O_TRUNC: 0o1000, O_APPEND: 0o2000 };

/** Changes `files`, which is the `FS` of a wasmoon module, so that the module works on the host's files. */
export function useHostFiles(files: VirtualFiles): void {
  const original = { ...files };

  /** By virtual descriptor. stdin, stdout and stderr have the same numbers on both sides. */
  const hostFiles = new Map<number, HostFile>([0, 1, 2].map((fd) => [fd, { fd, position: null }]));

  /**
   * Makes the C call fail. Emscripten turns only its own class of error into an errno, and the way to get such an error
   * from here is to open a missing virtual file. So the script sees every failure as "No such file or directory".
   */
  const fail = (): never => original.open("/no/such/file", 0) as never;

  /** Wraps an operation, so that an error on the host fails the C call and does not end the script. */
  function reportingErrors<Args extends unknown[], Result>(operation: (...args: Args) => Result) {
    return (...args: Args): Result => {
      try {
        return operation(...args);
      } catch {
        return fail();
      }
    };
  }

  const readOrWrite = (transfer: HostTransfer): VirtualFiles["read"] =>
    reportingErrors((stream, heap, offset, length) => {
      const host = hostFiles.get(stream.fd) ?? fail();
      const count = length === 0 ? 0 : transfer(host.fd, heap, offset, length, host.position);
      if (host.position !== null) host.position += count;
      return count;
    });

  // Emscripten puts this before any path that does not begin with "/", which would spoil one such as C:\x. A "." is
  // dropped again when the path is normalised, so the host gets the path as the script wrote it.
  files.cwd = () => ".";
  files.read = readOrWrite(readSync);
  files.write = readOrWrite(writeSync);
  files.unlink = reportingErrors(unlinkSync);
  files.rename = reportingErrors(renameSync);

  files.open = reportingErrors((path, flags) => {
    const fd = openSync(path, hostFlagsFor(flags));
    // The C code needs a virtual stream to refer to. Any will do, as nothing is ever read from it or written to it.
    const stream = original.open("/dev/null", VIRTUAL_FLAGS.O_RDWR);
    hostFiles.set(stream.fd, { fd, position: fstatSync(fd).isFile() ? 0 : null });
    return stream;
  });

  files.D = (stream, offset, whence) => {
    const host = hostFiles.get(stream.fd);
    if (!host || host.position === null) return fail();

    // SEEK_SET, SEEK_CUR and SEEK_END are 0, 1 and 2 in <stdio.h>.
    const origins = [0, host.position, fstatSync(host.fd).size];
    host.position = (origins[whence] ?? 0) + offset;
    stream.position = host.position;
    return host.position;
  };

  files.close = (stream) => {
    const host = hostFiles.get(stream.fd) ?? fail();
    closeSync(host.fd);
    hostFiles.delete(stream.fd);
    original.close(stream);
  };

  enableOsExecute();
}

function hostFlagsFor(virtualFlags: number): number {
  let hostFlags = 0;
  for (const name of Object.keys(VIRTUAL_FLAGS) as (keyof typeof VIRTUAL_FLAGS)[]) {
    if (virtualFlags & VIRTUAL_FLAGS[name]) hostFlags |= constants[name];
  }
  return hostFlags;
}

/** For Lua's os.execute, wasmoon calls `spawnSync` of node:child_process, but its minifier renamed the call to `ub`. */
function enableOsExecute(): void {
  Object.assign(childProcess, {
    ub: (command: string) => childProcess.spawnSync(command, { shell: true, stdio: "inherit" }),
  });
}

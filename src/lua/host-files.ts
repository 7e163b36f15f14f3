// wasmoon's C library sees only an in-memory file system. This puts the real descriptors and files behind it.
import childProcess from "node:child_process";
import { closeSync, constants, fstatSync, openSync, readSync, renameSync, unlinkSync, writeSync } from "node:fs";

interface Stream {
  fd: number;
}

/** The part of Emscripten's FS that C's stdio goes through. */
export interface VirtualFiles {
  cwd(): string;
  open(path: string, flags: number, mode?: number): Stream;
  read(stream: Stream, heap: Int8Array, offset: number, length: number): number;
  write(stream: Stream, heap: Int8Array, offset: number, length: number): number;
  /** llseek. This and `ub` below are the names that the pinned wasmoon's minifier left; a test holds them. */
  D(stream: Stream, offset: number, whence: number): number;
  unlink(path: string): void;
  rename(from: string, to: string): void;
  close(stream: Stream): void;
}

/** Emscripten's open flags, and this system's. */
const FLAGS: [number, number][] = [
  [0o1, constants.O_WRONLY],
  [0o2, constants.O_RDWR],
  [0o100, constants.O_CREAT],
  [0o1000, constants.O_TRUNC],
  [0o2000, constants.O_APPEND],
];

export function useHostFiles(files: VirtualFiles): void {
  const virtual = { ...files };
  const hosts = new Map<number, { fd: number; position: number | null }>(
    [0, 1, 2].map((fd) => [fd, { fd, position: null }]),
  );
  /** Throws the one error that C can be told from here: no such file. */
  const failure = (): never => virtual.open("/no/such/file", 0) as never;
  const onHost =
    <Args extends unknown[], Result>(call: (...args: Args) => Result) =>
    (...args: Args): Result => {
      try {
        return call(...args);
      } catch {
        return failure();
      }
    };
  const transfer = (
    move: (fd: number, bytes: Int8Array, offset: number, length: number, position: number | null) => number,
  ): VirtualFiles["read"] =>
    onHost((stream, heap, offset, length) => {
      const host = hosts.get(stream.fd) ?? failure();
      const count = length === 0 ? 0 : move(host.fd, heap, offset, length, host.position);
      if (host.position !== null) host.position += count;
      return count;
    });

  files.cwd = () => process.cwd();
  files.read = transfer(readSync);
  files.write = transfer(writeSync);
  files.unlink = onHost(unlinkSync);
  files.rename = onHost(renameSync);
  files.open = onHost((path, flags) => {
    const hostFlags = FLAGS.reduce((all, [theirs, ours]) => (flags & theirs ? all | ours : all), 0);
    const fd = openSync(path, hostFlags);
    const stream = virtual.open("/dev/null", 2);
    hosts.set(stream.fd, { fd, position: fstatSync(fd).isFile() ? 0 : null });
    return stream;
  });
  files.D = (stream, offset, whence) => {
    const host = hosts.get(stream.fd);
    if (!host || host.position === null) return failure();
    host.position = offset + ([0, host.position, fstatSync(host.fd).size][whence] ?? 0);
    return Object.assign(stream, { position: host.position }).position;
  };
  files.close = (stream) => {
    closeSync((hosts.get(stream.fd) ?? failure()).fd);
    hosts.delete(stream.fd);
    virtual.close(stream);
  };
  // What os.execute calls.
  Object.assign(childProcess, {
    ub: (command: string) => childProcess.spawnSync(command, { shell: true, stdio: "inherit" }),
  });
}

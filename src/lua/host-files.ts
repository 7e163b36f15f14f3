// wasmoon's C library sees only an in-memory file system. This puts the real descriptors and files behind it.
import { closeSync, constants, fstatSync, openSync, readSync, writeSync } from "node:fs";

interface Stream {
  fd: number;
}

/** The part of Emscripten's FS that C's stdio goes through. */
export interface VirtualFiles {
  cwd(): string;
  open(path: string, flags: number, mode?: number): Stream;
  read(stream: Stream, heap: Int8Array, offset: number, length: number): number;
  write(stream: Stream, heap: Int8Array, offset: number, length: number): number;
  llseek(stream: Stream, offset: number, whence: number): number;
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
  const transfer =
    (
      move: (fd: number, bytes: Int8Array, offset: number, length: number, position: number | null) => number,
    ): VirtualFiles["read"] =>
    (stream, heap, offset, length) => {
      const host = hosts.get(stream.fd) ?? failure();
      try {
        const count = length === 0 ? 0 : move(host.fd, heap, offset, length, host.position);
        if (host.position !== null) host.position += count;
        return count;
      } catch {
        return failure();
      }
    };

  files.cwd = () => process.cwd();
  files.read = transfer(readSync);
  files.write = transfer(writeSync);
  files.open = (path, flags) => {
    try {
      const fd = openSync(
        path,
        FLAGS.reduce((all, [theirs, ours]) => (flags & theirs ? all | ours : all), 0),
      );
      const stream = virtual.open("/dev/null", 2);
      hosts.set(stream.fd, { fd, position: fstatSync(fd).isFile() ? 0 : null });
      return stream;
    } catch {
      return failure();
    }
  };
  files.llseek = (stream, offset, whence) => {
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
}

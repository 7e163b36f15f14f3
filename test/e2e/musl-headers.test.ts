// confab calls libc with numbers that were copied from C headers, and a wrong one would fail in silence. This reads
// those numbers out of the source, and has the C compiler compare each with musl's own headers.
import { expect } from "bun:test";
import { symlinkSync } from "node:fs";
import { join } from "node:path";
import { ROOT } from "../../scripts/compile.ts";
import { readText, tempDir } from "../support/basics.ts";
import { MUSL_GCC } from "../support/musl.ts";
import { needs } from "../support/needs.ts";
import { Program } from "../support/program.ts";

const MUSL_HEADERS = `aio.h errno.h fcntl.h netinet/in.h netinet/ip.h netinet/tcp.h signal.h stddef.h sys/epoll.h
  sys/ioctl.h sys/socket.h sys/un.h unistd.h`;
/** These belong to the kernel, and musl has no copy of what confab takes from them. */
const KERNEL_HEADERS = "linux/sctp.h linux/sockios.h linux/vm_sockets.h";

const size = (struct) => `sizeof(struct ${struct})`;
const offset = (struct, field) => `offsetof(struct ${struct}, ${field})`;
const fieldSize = (struct, field) => `sizeof(((struct ${struct} *)0)->${field})`;

/** The C expression for each number that is not simply a macro of the same name. */
const MEANINGS = {
  "AIOCB.bytes": size("aiocb"),
  "AIOCB.fdOffset": offset("aiocb", "aio_fildes"),
  "AIOCB.notifyOffset": offset("aiocb", "aio_sigevent.sigev_notify"),
  "EPOLL_EVENT.bytes": size("epoll_event"),
  "EPOLL_EVENT.dataOffset": offset("epoll_event", "data"),
  FAMILY_BYTES: "sizeof(sa_family_t)",
  MAX_SOCKADDR_BYTES: size("sockaddr_storage"),
  "SOCKADDR_IN.bytes": size("sockaddr_in"),
  "SOCKADDR_IN.port": offset("sockaddr_in", "sin_port"),
  "SOCKADDR_IN.ip": offset("sockaddr_in", "sin_addr"),
  "SOCKADDR_IN.ipBytes": fieldSize("sockaddr_in", "sin_addr"),
  "SOCKADDR_IN6.bytes": size("sockaddr_in6"),
  "SOCKADDR_IN6.port": offset("sockaddr_in6", "sin6_port"),
  "SOCKADDR_IN6.ip": offset("sockaddr_in6", "sin6_addr"),
  "SOCKADDR_IN6.ipBytes": fieldSize("sockaddr_in6", "sin6_addr"),
  "SOCKADDR_UN.path": offset("sockaddr_un", "sun_path"),
  "SOCKADDR_VM.bytes": size("sockaddr_vm"),
  "SOCKADDR_VM.port": offset("sockaddr_vm", "svm_port"),
  "SOCKADDR_VM.cid": offset("sockaddr_vm", "svm_cid"),
  SOL_SCTP: "IPPROTO_SCTP",
  TCPI_STATE: offset("tcp_info", "tcpi_state"),
  TCPI_BYTES_ACKED: offset("tcp_info", "tcpi_bytes_acked"),
  VMADDR_ANY: "(VMADDR_CID_ANY & VMADDR_PORT_ANY)",
  STDIN: "STDIN_FILENO",
};

/** Numbers that are confab's own choice, or an RFC's. Any other that is neither a macro nor in MEANINGS fails. */
const NOT_FROM_C =
  /_MS$|^(?:MAX_(?:OPTION|DATAGRAM)_BYTES|LISTEN_BACKLOG|TAKES_PER_TURN|LOWEST_DUPLICATE_FD|NO_TIMEOUT|PROBE)$|^(?:LSRR_HEADER_BYTES|SCTP_MESSAGE_BYTES|FIRST_HOP_POINTER)$/;

/** The widths that the source takes for granted when it reads or writes a field. */
const WIDTHS = [
  [fieldSize("aiocb", "aio_fildes"), 4],
  [fieldSize("aiocb", "aio_sigevent.sigev_notify"), 4],
  [fieldSize("epoll_event", "events"), 4],
  [fieldSize("tcp_info", "tcpi_state"), 1],
  [fieldSize("tcp_info", "tcpi_bytes_acked"), 8],
  ["sizeof(socklen_t)", 4],
];

/** The text of each source file that declares calls to libc, or that passes numbers to those which do. */
function sourcesUsingLibc() {
  const paths = [...new Bun.Glob("src/**/*.ts").scanSync(ROOT)];
  const files = paths.map((path) => ({ path, text: readText(join(ROOT, path)) }));
  const usesLibc = ({ path, text }) => path.includes("/libc/") || /optionalLibc\(|LibcSocket/.test(text);
  return files.filter(usesLibc).map(({ text }) => text);
}

/** Each constant that is a number, as [name, value], and each field of those that describe a structure. */
function numbersIn(text) {
  const declarations = text.matchAll(/^(?:export )?const ([A-Z][A-Z\d_]+) = ((?:-?\d|\{ \w+: \d|process\.arch).*);$/gm);
  return [...declarations].flatMap(([, name, expression]) => {
    if (NOT_FROM_C.test(name)) return [];
    const value = new Function(`return ${expression}`)();
    if (typeof value === "number") return [[name, value]];
    return Object.entries(value).map(([field, number]) => [`${name}.${field}`, number]);
  });
}

/** A C call for each function that the text declares, which compiles only with the right number of arguments. */
function callsIn(text) {
  return [...text.matchAll(/(\w+): \{ args: \[(.*?)\]/g)].map(([, name, args]) => {
    const zeros = args ? args.split(",").map(() => 0) : [];
    return `${name}(${zeros})`;
  });
}

/** Compiles the statements. musl's compiler sees none of glibc's headers, and is given only the kernel's besides. */
function compileForMusl(statements) {
  const kernel = tempDir();
  for (const path of ["linux", "asm-generic", "x86_64-linux-gnu/asm"]) {
    symlinkSync(join("/usr/include", path), join(kernel, path.split("/").at(-1)));
  }
  const includes = `${MUSL_HEADERS} ${KERNEL_HEADERS}`.split(/\s+/).map((name) => `#include <${name}>`);
  const input = [...includes, "void check(void) {", ...statements, "}"].join("\n");
  const flags = ["-fsyntax-only", "-D_GNU_SOURCE", "-Werror=implicit-function-declaration", "-idirafter", kernel];
  return new Program([MUSL_GCC, ...flags, "-x", "c", "-"], { input }).done();
}

const assertion = ([name, value]) => `_Static_assert(${MEANINGS[name] ?? name} == ${value}, "${name}");`;

needs("musl-dev")("each constant, structure and function that confab takes from libc is the same in musl", async () => {
  const sources = sourcesUsingLibc();
  const numbers = sources.flatMap(numbersIn);
  const calls = sources.flatMap(callsIn);
  // If the source is laid out anew, the search must not pass by finding nothing.
  const expected = [...Object.keys(MEANINGS), "SIOCOUTQ", "EPOLLONESHOT", "SCTP_STATUS", "F_SETFL"];
  expect(numbers.map(([name]) => name)).toEqual(expect.arrayContaining(expected));
  expect(calls).toEqual(expect.arrayContaining(["aio_fsync(0,0)", "dup2(0,0)", "socketpair(0,0,0,0)"]));

  const statements = [...[...numbers, ...WIDTHS].map(assertion), ...calls.map((call) => `${call};`)];
  expect(await compileForMusl(statements)).toEqual({ code: 0, stdout: "", stderr: "" });
});

needs("musl-dev")("a number that differs from musl's is caught", async () => {
  const { code, stderr } = await compileForMusl(numbersIn("const TCPI_BYTES_ACKED = 112;").map(assertion));
  expect([code, stderr]).toEqual([1, expect.stringContaining('assertion failed: "TCPI_BYTES_ACKED"')]);
});

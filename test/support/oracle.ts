// Runs confab and the tool that it stands in for on the same case, and says how they differ.
import { closeSync, openSync } from "node:fs";
import { join } from "node:path";
import { numbered, tempFile, until } from "./basics.ts";
import { filesOf, good } from "./certificates.ts";
import { which } from "./needs.ts";
import { AS_NC, binary, Program } from "./program.ts";
import { freePort } from "./servers.ts";

/** More than the peer's socket takes unread. */
const INPUT = numbered(2000);
/** A run that is still going after this long counts as one that stays. No timer of either tool is as long. */
const STAYS_MS = 4000;

const FLAGS = {
  // Debian's ncat 7.93 has no -q.
  ncat: ["", "-k", "-w 1", "--send-only", "--recv-only", "--no-shutdown", "--ssl"],
  nc: ["", "-N", "-k", "-q 0", "-q 1", "-w 1"],
};
const ROLES = ["client", "listener"];
const STDINS = ["file", "busy pipe", "idle pipe", "/dev/null"];
const PEERS = ["echo", "sink", "slow", "half-closes", "closes", "resets"];

export const CASES = Object.entries(FLAGS).flatMap(([tool, all]) =>
  all.flatMap((flags) =>
    ROLES.flatMap((role) => STDINS.flatMap((stdin) => PEERS.map((peer) => ({ tool, role, stdin, peer, flags })))),
  ),
);

const hasInput = ({ stdin }) => stdin === "file" || stdin === "busy pipe";
const RANK = ["wrong", "none", "some", "all"];
const gotMore = ({ ours, theirs }) =>
  ["peerGot", "stdout"].some((field) => RANK.indexOf(ours[field]) > RANK.indexOf(theirs[field]));

/** How each row of the table in docs/ncat.md begins, the cases that it is about, and the field that it explains. */
export const DIFFERENCES = [
  ["`-k` works on a client", "any", ({ flags, role }) => flags === "-k" && role === "client"],
  ["Each direction runs to its own end", "bytes", gotMore],
  [
    "Input that the peer did not acknowledge",
    "exit",
    (each) => each.ours.exit === 1 && hasInput(each) && each.ours.peerGot !== "all",
  ],
  ["A reset is exit 1", "exit", ({ peer, ours }) => peer === "resets" && ours.exit === 1],
  [
    "An idle stdin does not keep",
    "exit",
    ({ stdin, peer, ours }) => stdin === "idle pipe" && peer.endsWith("closes") && ours.exit === 0,
  ],
  [
    "A TLS stream that ends with no close_notify",
    "exit",
    ({ flags, ours, theirs }) => flags === "--ssl" && ours.exit === 0 && theirs.exit === 1,
  ],
  [
    "`--recv-only` leaves stdin alone",
    "exit",
    ({ flags, role, ours }) => flags === "--recv-only" && role === "listener" && ours.exit === "stays",
  ],
  [
    "As `nc`, the end of stdin is passed on",
    "exit",
    ({ tool, flags, ours, theirs }) => tool === "nc" && flags === "" && ours.exit === 0 && theirs.exit === "stays",
  ],
  [
    "As `nc`, `-w` does not end",
    "exit",
    ({ tool, flags, stdin, ours }) =>
      tool === "nc" && flags === "-w 1" && stdin === "idle pipe" && ours.exit === "stays",
  ],
];

/** What no row can excuse, and the differences that no row explains. */
export function faultsIn(result) {
  const { ours, theirs, flags, differs } = result;
  const rows = DIFFERENCES.filter(([, , applies]) => applies(result)).map(([, field]) => field);
  const explained = (field) => rows.includes("any") || rows.includes(field === "exit" ? "exit" : "bytes");
  return [
    ours.exit === 0 && ours.peerGot !== "all" && flags !== "--recv-only" && "exit 0 with input lost",
    ...["peerGot", "stdout"].map(
      (field) => RANK.indexOf(ours[field]) < Math.max(1, RANK.indexOf(theirs[field])) && `less ${field}`,
    ),
    ...differs.map((field) => !explained(field) && `another ${field}`),
  ].filter(Boolean);
}

async function feed(program) {
  for (let at = 0; at < INPUT.length && program.running; at += INPUT.length / 10) {
    program.write(INPUT.slice(at, at + INPUT.length / 10));
    await Bun.sleep(20);
  }
  program.child.stdin.end();
}

/** "all", "some" or "none" of what was meant to arrive, and "wrong" if it is not even the start of that. */
function amount(got, meant) {
  return got === meant ? "all" : !meant.startsWith(got) ? "wrong" : got ? "some" : "none";
}

async function observe(command, { role, stdin, peer: behaviour, flags }) {
  const { cert, key } = filesOf(good);
  const [tls, listens] = [flags === "--ssl", role === "listener"];
  const startPeer = async (...more) => {
    const options = [...(tls ? ["--tls", cert, key] : []), ...more];
    const peer = new Program([
      "/usr/bin/python3",
      "-S",
      join(import.meta.dir, "oracle-peer.py"),
      behaviour,
      ...options,
    ]);
    return Object.assign(peer, {
      address: await until(
        () => peer.lines[0],
        () => program?.stderr,
      ),
    });
  };
  let program = null;
  const early = listens ? undefined : await startPeer();
  const port = early?.address ?? (await freePort());
  const listening = listens ? ["-l", ...(tls ? ["--ssl-cert", cert, "--ssl-key", key] : [])] : [];
  const fd = stdin.endsWith("pipe") ? "pipe" : openSync(stdin === "file" ? tempFile(INPUT) : stdin, "r");
  program = new Program([...command, ...listening, ...flags.split(" ").filter(Boolean), "127.0.0.1", port], {
    stdin: fd,
  });
  if (fd !== "pipe") closeSync(fd);
  const peer = early ?? (await startPeer("--connect", port));
  if (stdin === "busy pipe") void feed(program);
  const exit = await Promise.race([program.exited, Bun.sleep(STAYS_MS).then(() => "stays")]);
  peer.child.stdin.end();
  const heard = Buffer.from(JSON.parse((await peer.done()).lines[1]).got, "base64").toString();
  program.child.kill("SIGKILL");
  const sent = hasInput({ stdin }) ? INPUT : "";
  const said = behaviour === "echo" ? sent : behaviour === "sink" || behaviour === "slow" ? "" : "hello\n";
  return { peerGot: amount(heard, sent), stdout: amount(program.stdout, said), exit };
}

export async function compare(each) {
  const commands = each.tool === "nc" ? [[AS_NC], [which("nc.openbsd")]] : [binary.ncatCommand, [which("ncat")]];
  const [ours, theirs] = await Promise.all(commands.map((command) => observe(command, each)));
  return { ...each, ours, theirs, differs: Object.keys(ours).filter((field) => ours[field] !== theirs[field]) };
}

/** Compares several cases at a time, as most of each is waiting. */
export async function compareAll(cases, atOnce = 8) {
  const [queue, results] = [[...cases], []];
  const work = async () => {
    for (let each = queue.shift(); each; each = queue.shift()) results.push(await compare(each));
  };
  await Promise.all(Array.from({ length: atOnce }, work));
  return results;
}

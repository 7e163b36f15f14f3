// Prints the table of docs/performance.md. Name some of the parts to run those alone.
import { cpus, release } from "node:os";
import { cleanUp } from "../support/basics.ts";
import { baseline } from "./baseline.ts";
import { latency, patterns } from "./latency.ts";
import { matrix } from "./matrix.ts";
import { broker, idle, memory } from "./memory.ts";
import { awkward, lines, longLines, raw, script, start, websocket, work } from "./throughput.ts";
import { viewer } from "./viewer.ts";

const PARTS = {
  start,
  lines,
  work,
  matrix,
  script,
  latency,
  patterns,
  memory,
  longLines,
  idle,
  awkward,
  raw,
  websocket,
  viewer,
  broker,
  baseline,
};
const chosen = process.argv.length > 2 ? process.argv.slice(2) : Object.keys(PARTS);
const missing = ["ncat", "nc.openbsd", "socat", "jq", "time"].filter((peer) => !Bun.which(peer));

try {
  if (missing.length > 0) throw new Error(`not installed: ${missing} (Debian: ncat, netcat-openbsd, socat, jq, time)`);
  if (chosen.some((name) => !(name in PARTS))) throw new Error(`the parts are: ${Object.keys(PARTS).join(", ")}`);
  console.log(`${cpus().length} × ${cpus()[0].model}, Linux ${release()}, Bun ${Bun.version}\n`);
  console.log("| Work | Result |\n| --- | --- |");
  for (const name of chosen) await PARTS[name]();
} catch (error) {
  console.error(error.message);
  process.exitCode = 1;
}
await cleanUp();
process.exit();

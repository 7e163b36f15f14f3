// The IRC logger through more than 500 faults, on InspIRCd with Atheme and on ngircd at once. It must recover from each, its
// transcript must have every message that it is owed once, and memory and descriptors must stay flat.
import { cleanUp } from "../support/basics.ts";
import { SERVERS, soak } from "../support/irc-soak/soak.ts";

/** A round is 13 faults on InspIRCd and 10 on ngircd. */
const ROUNDS = Number(process.env.CONFAB_ROUNDS ?? 24);
const SEED = Number(process.env.CONFAB_SEED ?? 20261221);
/** Over the second half of the run. In the first, the runtime is still compiling code and sizing its heap. */
const MAX_GROWTH_MIB = 10;
/** Of the messages that are wrong, the numbers of so many are shown. */
const MAX_SHOWN = 20;

function problemsOf({ messages, leaked, strayLines }, quarters) {
  const [, middle, , last] = quarters;
  const problems = leaked.map((secret) => `the secret ${secret} was written`);
  if (strayLines.length > 0) problems.push(`stderr has ${strayLines[0]}`);
  for (const kind of ["missing", "repeated", "impossible"]) {
    const numbers = messages[kind];
    if (numbers.length > 0) problems.push(`${numbers.length} messages are ${kind}: ${numbers.slice(0, MAX_SHOWN)}`);
  }
  if (last.memoryMiB - middle.memoryMiB > MAX_GROWTH_MIB) problems.push("memory has grown");
  if (last.descriptors > middle.descriptors) problems.push("descriptors have grown");
  return problems;
}

async function report(name) {
  const result = await soak(name, { rounds: ROUNDS, seed: SEED, onFault: (text) => console.error(text) });
  const { faults, usage, messages } = result;
  const quarters = [1, 2, 3, 4].map((quarter) => usage[Math.ceil((quarter * ROUNDS) / 4) - 1]);
  const problems = problemsOf(result, quarters);
  const column = (field) => quarters.map((sample) => Math.round(sample[field])).join(", ");
  const owed = `${messages.owed}, ${problems.length === 0 ? "each once" : `FAILED: ${problems.join("; ")}`}`;
  const cells = [name, faults, column("memoryMiB"), column("descriptors"), owed, messages.barred, messages.unknowable];
  return { row: `| ${cells.join(" | ")} |`, passed: problems.length === 0 };
}

try {
  const reports = await Promise.all(Object.keys(SERVERS).map(report));
  console.log(
    "| Server | Faults | MiB at each quarter | Descriptors | Messages owed | Sent while outside | Unknowable |",
  );
  console.log("| --- | --- | --- | --- | --- | --- | --- |");
  for (const { row } of reports) console.log(row);
  process.exitCode = reports.every(({ passed }) => passed) ? 0 : 1;
} catch (error) {
  console.error(error);
  process.exitCode = 1;
}
await cleanUp();
process.exit();

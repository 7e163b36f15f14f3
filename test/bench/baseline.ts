// Compares this build with an earlier one, side by side. CONFAB_BASELINE names the earlier binary.
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { redis } from "../support/peers.ts";
import { BINARY } from "../support/program.ts";
import { expectLines, load, ROUNDS, race, report, scratch } from "./harness.ts";

function compare(work, args, options) {
  const strings = args.map(String);
  return race(work, [BINARY, ...strings], { baseline: [process.env.CONFAB_BASELINE, ...strings] }, options);
}

export async function baseline() {
  if (!process.env.CONFAB_BASELINE) return report("Against an earlier build", "set CONFAB_BASELINE to its binary");
  const million = await load("irc", 100);
  await compare("Start, connect, one line, exit", await load("line", 1), { rounds: 5 * ROUNDS });
  await compare("Lines to a file", million);
  await compare("The same with `-T`", ["-T", "log", ...million]);
  await compare("Receive 1 GiB raw", ["--raw", "--recv-only", ...(await load("random", 1024))], {
    stdout: "/dev/null",
  });

  const welcoming = await load("irc", 100, { first: ":irc.example.org 001 logger :Welcome\r\n" });
  const logger = ["-T", "log", `irc://logger@${welcoming.join(":")}/#channel`];
  await compare("A million chat lines to a logger, CPU", logger, { cpu: true });

  const stdin = join(scratch, "commands");
  writeFileSync(stdin, Array.from({ length: 1e6 }, (_, index) => `SET key:${index % 1000} ${index}\n`).join(""));
  const url = `redis://:hunter2@127.0.0.1:${(await redis()).port}`;
  await compare("Import a million Redis commands", ["--bare", url], { stdin, check: () => expectLines("out", 1e6) });
}

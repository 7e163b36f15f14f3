import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { countNewlines } from "../../src/text/run.ts";
import { BINARY } from "../support/program.ts";
import { expectLines, load, race, scratch, timed } from "./harness.ts";

/** Gives each line a time of its own, a tenth of a second apart, as in a log that grew slowly. */
function spreadOut(text) {
  let ms = Date.parse("2026-03-01T00:00:00Z");
  return text.replace(/(?<="timestamp":")[^"]+/g, () => {
    ms += 100;
    return new Date(ms).toISOString().replace("Z", "000+00:00");
  });
}

export async function viewer() {
  const [large, small] = [join(scratch, "large.jsonl"), join(scratch, "small.jsonl")];
  await timed([BINARY, "-T", large, ...(await load("irc", 100))]);
  const text = spreadOut(readFileSync(large, "utf8"));
  writeFileSync(large, text);
  writeFileSync(small, text.slice(0, text.indexOf("\n", 4096) + 1));
  const view = (...args) => [BINARY, "--view", ...args];
  const lines = (count) => ({ check: () => expectLines("out", count) });
  await race("`--view` to a file", view(large), { "jq -j .data": ["jq", "-j", ".data", large] }, lines(1e6 + 3));
  const grep = ["grep", "-F", "nick996", large];
  const matches = countNewlines(Bun.spawnSync(grep).stdout);
  await race("`--view --only WORD`", view(large, "--only", "nick996"), { "grep -F": grep }, lines(matches + 3));
  const search = (...args) => [BINARY, "view", large, ...args];
  await race(
    "`view --from NICK`",
    search("--from", "nick996"),
    { "`-e` for that word": search("-e", "nick996") },
    lines(matches),
  );
  await race(
    "`view --channel NAME`",
    search("--channel", "#channel"),
    { "`-e` for that word": search("-e", "#channel") },
    lines(1e6),
  );
  await race("`view --pretty`, CPU", search("--pretty"), { plain: search() }, { cpu: true, ...lines(1e6 + 3) });
  const live = [BINARY, "--protocol", "irc", ...(await load("irc", 100))];
  await race(
    "`--pretty` on a connection, CPU",
    [...live, "--pretty"],
    { plain: live },
    { cpu: true, ...lines(1e6 + 3) },
  );
  const second = ["--since", "2026-03-01T12:00:00Z", "--until", "2026-03-01T12:00:01Z"];
  await race(
    "`--since` and `--until` in 180 MB",
    view(large, ...second),
    { "in 4 KB": view(small, ...second) },
    lines(10),
  );
  await race(
    "`--tail 10` of 180 MB",
    view(large, "--tail", "10"),
    { "of 4 KB": view(small, "--tail", "10") },
    lines(10),
  );
}

// The bash of macOS is 3.2, which neither Debian nor conda-forge has. So a newer bash stands in for it, at that level of
// compatibility, and with the builtins that came with bash 4 turned off.

import { expect } from "bun:test";
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { tempDir, tempFile } from "../support/basics.ts";
import { needs } from "../support/needs.ts";
import { binary, ENV } from "../support/program.ts";
import { Pty } from "../support/pty.ts";

const SET_UPS = {
  "a current bash": "",
  "bash without what 3.2 lacks": "BASH_COMPAT=32; enable -n mapfile readarray compopt; ",
};

for (const [name, setUp] of Object.entries(SET_UPS)) {
  needs("bash")(`${name} completes options, choices, and a file whose name needs quoting`, async () => {
    const cwd = tempDir();
    writeFileSync(join(cwd, "log in *.txt"), "");
    const script = tempFile((await binary.run(["--completions", "bash"])).stdout);
    const pty = new Pty(["bash", "--norc", "-i"], { env: ENV, cols: 160 });
    pty.type(`${setUp}cd ${cwd}; eval "$(cat ${script})"; echo rea''dy\r`);
    await pty.shows("ready");
    pty.type("confab --proto\tsm\t-S lo\t");
    expect(await pty.shows(String.raw`confab --protocol smtp -S log\ in\ \*.txt`)).toBe(true);
  });
}

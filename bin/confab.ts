// The confab program, and the entry point of the compiled binary.
// From source, it is started by the shell script bin/confab.

import { programName } from "../src/base/paths.ts";
import { main } from "../src/main.ts";

// The compiled binary takes Ncat's defaults when it is copied or linked to one of these names.
const hasNcatName = ["confab-ncat", "ncat", "nc"].includes(programName(process.argv0, process.platform));
await main(hasNcatName ? "ncat" : "confab");

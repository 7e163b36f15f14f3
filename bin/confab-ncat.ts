// The confab-ncat program, which is confab with Ncat's defaults.
// From source, it is started by the shell script bin/confab-ncat.

import { main } from "../src/main.ts";

await main("ncat");

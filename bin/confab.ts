#!/usr/bin/env -S bun --no-env-file --config=/dev/null --no-install
// The confab program, and the entry point of the compiled binary.
// The flags above keep Bun from reading a .env file or running a bunfig.toml that lies in the current folder.

import { main } from "../src/main.ts";

// The compiled binary takes Ncat's defaults when it is copied or linked to one of these names.
const hasNcatName = /(?:^|[\\/])(?:confab-ncat|ncat|nc)(?:\.exe)?$/.test(process.argv0);
await main(hasNcatName ? "ncat" : "confab");

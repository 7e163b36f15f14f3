#!/usr/bin/env -S bun --no-env-file --config=/dev/null --no-install
import { main } from "../src/main.ts";

// The compiled binary takes Ncat's defaults when it is copied or linked to one of these names.
await main(/(?:^|[\\/])(?:confab-ncat|ncat|nc)(?:\.exe)?$/.test(process.argv0) ? "ncat" : "confab");

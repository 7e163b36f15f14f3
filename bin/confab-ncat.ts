#!/usr/bin/env -S bun --no-env-file --config=/dev/null --no-install
// The confab-ncat program, which is confab with Ncat's defaults.
// The flags above keep Bun from reading a .env file or running a bunfig.toml that lies in the current folder.

import { main } from "../src/main.ts";

await main("ncat");

#!/usr/bin/env -S bun --no-env-file --config=/dev/null --no-install
import { main } from "../src/main.ts";

await main("ncat");

// A sample of `npm run soak:irc`: each kind of fault once. That is too short to say anything of memory.
import { expect } from "bun:test";
import { soak } from "../support/irc-soak/soak.ts";
import { needs } from "../support/needs.ts";

const seed = Number(process.env.CONFAB_SEED ?? 20261221);

for (const [name, programs] of Object.entries({ InspIRCd: ["inspircd", "atheme-services"], ngircd: ["ngircd"] })) {
  needs("Linux", ...programs)(`on ${name}, the logger recovers from each fault and has each message once`, async () => {
    const { messages, leaked, strayLines } = await soak(name, { rounds: 1, seed });
    expect(messages).toMatchObject({ missing: [], repeated: [], impossible: [] });
    expect({ leaked, strayLines }).toEqual({ leaked: [], strayLines: [] });
    expect(messages.owed).toBeGreaterThan(0);
  });
}

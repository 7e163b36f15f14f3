import type { Codec } from "../../text/encoding.ts";
import type { SecretSpan } from "./spans.ts";
import { maskSpans, shifted } from "./spans.ts";
import type { View } from "./spelling.ts";
import { base64Forms, Spelling } from "./spelling.ts";

/** A shorter password would mask ordinary words if it were looked for everywhere. A script's variables are, however short. */
export const MIN_ECHO_LENGTH = 6;

/** To mask one of these in every line would spoil the lines, and say what the password is. */
const ORDINARY = /^(?:anonymous@?|password|default)$/i;

/** How many of its latest secrets each source keeps. What is "masked" is any masked text, and counts only in reports. */
const POOLS = { given: Infinity, script: 1024, login: 32, redacted: 32, masked: 32 };
type Pool = keyof typeof POOLS;

export interface Search {
  cutOff?: boolean;
  minLength?: number;
  /** For a failure's report, which quotes lines apart from the conversation that made them secret. */
  everything?: boolean;
}

/** The texts that are known to be secret, wherever they turn up. */
export class KnownSecrets {
  private readonly pools = new Map<Pool, Map<string, Spelling[] | undefined>>();
  private active: Spelling[] | undefined;

  constructor(private readonly codec: Codec) {}

  get empty(): boolean {
    return this.spellings().length === 0;
  }

  add(secret: string, name: Pool): void {
    const isFound = name === "login" || name === "redacted";
    if (secret.length < (isFound ? MIN_ECHO_LENGTH : 1) || secret.length > 1 << 16) return;
    if (name === "login" && ORDINARY.test(secret)) return;
    const pool = this.pools.get(name) ?? new Map<string, Spelling[] | undefined>();
    if (pool.has(secret)) return;
    this.pools.set(name, pool.set(secret, undefined));
    if (pool.size > POOLS[name]) pool.delete(pool.keys().next().value ?? "");
    if (name !== "masked") this.active = undefined;
  }

  find(
    text: string,
    { cutOff = false, minLength = 0, everything = false }: Search = {},
    view: View = "text",
  ): SecretSpan[] {
    const spans: SecretSpan[] = [];
    for (const spelling of everything ? this.spell([...this.pools.keys()]) : this.spellings())
      if (spelling.secret.length >= minLength) spelling.find(text, view, cutOff, spans);
    return spans;
  }

  /** Returns the same buffer if it holds no secret. The bytes `before` it may hold the start of one. */
  maskBytes(bytes: Buffer, cutOff = false, before = ""): Buffer {
    const mayHold = ({ needle }: Spelling): boolean => cutOff || before !== "" || bytes.includes(needle);
    if (!this.spellings().some(mayHold)) return bytes;
    const text = bytes.toString("latin1");
    const spans = shifted(this.find(before + text, { cutOff }, "bytes"), -before.length).filter(({ end }) => end > 0);
    return spans.length === 0 ? bytes : Buffer.from(maskSpans(text, spans), "latin1");
  }

  private spellings(): Spelling[] {
    this.active ??= this.spell([...this.pools.keys()].filter((name) => name !== "masked"));
    return this.active;
  }

  private spell(names: Pool[]): Spelling[] {
    const all = new Map<string, Spelling[]>();
    for (const pool of names.flatMap((name) => this.pools.get(name) ?? [])) {
      for (const [secret, made] of pool) {
        const forms = (): string[] => [secret, ...(secret.length < MIN_ECHO_LENGTH ? [] : base64Forms(secret))];
        const spellings = made ?? forms().map((form) => new Spelling(form, this.codec));
        pool.set(secret, spellings);
        all.set(secret, spellings);
      }
    }
    return [...all.values()].flat();
  }
}

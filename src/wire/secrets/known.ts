// A peer may repeat a password, for example in an error message, where nothing else marks it as secret. This file
// remembers the secrets that a connection has seen, so that they can be found wherever they turn up later.

import type { Codec } from "../../text/encoding.ts";
import type { SecretSpan } from "./spans.ts";
import { maskSpans, shifted } from "./spans.ts";
import type { HaystackKind } from "./spelling.ts";
import { base64Forms, SecretSearcher } from "./spelling.ts";

/**
 * A password from the traffic is looked for in later lines only if it has this many characters, because a shorter one
 * would mask parts of ordinary words. A script's environment variables are looked for however short they are.
 */
export const MIN_ECHO_LENGTH = 6;

/** A longer text is not remembered. This is far beyond any real token, and bounds the memory that one secret takes. */
const MAX_SECRET_LENGTH = 1 << 16;

/** Passwords that are everyday words. Masking one in every line would garble the lines, and so reveal the password. */
const ORDINARY_WORD = /^(?:anonymous@?|password|default)$/i;

/**
 * The sources of secrets, and how many of its latest secrets each one keeps. Every line is searched for every secret,
 * so the limits are low where the traffic decides how many there are.
 */
const MAX_KEPT = {
  /** The command line and the environment. */
  given: Infinity,
  /** The values of a script's {{$NAME}}, and what its functions make of them, as in {{base64 $NAME}}. */
  script: 1024,
  /** Passwords that were found by their position in a protocol's login, such as the argument of PASS. */
  login: 32,
  /** Matches of --redact. */
  redacted: 32,
  /**
   * Any text that a protocol's rule has masked, even one that is not a password, such as the length that comes before one
   * in Redis. Only a search with the option `everything` looks for these.
   */
  masked: 32,
};

type SecretSource = keyof typeof MAX_KEPT;

/** One source's secrets, oldest first. A secret's searchers are made when it is first searched for. */
type SecretPool = Map<string, SecretSearcher[] | undefined>;

/** How to search a text for known secrets. */
export interface SecretSearchOptions {
  /** The text was cut short, so a secret that has only begun at its end counts too. */
  cutOff?: boolean;
  /** Secrets that are shorter than this are not looked for. */
  minLength?: number;
  /**
   * Also look for the texts of the source "masked". This is for the report of a failure, which quotes
   * lines apart from the conversation that made them secret.
   */
  everything?: boolean;
}

/** The texts that are known to be secret on one connection. */
export class KnownSecrets {
  private readonly pools = new Map<SecretSource, SecretPool>();
  /** What `usualSearchers` returns, kept until a secret is added. */
  private cachedSearchers: SecretSearcher[] | undefined;

  constructor(private readonly codec: Codec) {}

  /** Whether an ordinary search has nothing to look for. */
  get empty(): boolean {
    return this.usualSearchers().length === 0;
  }

  /** Remembers a secret, unless it is unfit to search for. If the source is then over its limit, its oldest goes. */
  add(secret: string, source: SecretSource): void {
    if (!isWorthKeeping(secret, source)) return;

    const pool: SecretPool = this.pools.get(source) ?? new Map();
    if (pool.has(secret)) return;
    pool.set(secret, undefined);
    this.pools.set(source, pool);

    if (pool.size > MAX_KEPT[source]) {
      const oldest = pool.keys().next().value ?? "";
      pool.delete(oldest);
    }
    if (source !== "masked") this.cachedSearchers = undefined;
  }

  /** Says where the known secrets lie in a text. The spans are in no order, and can overlap. */
  find(
    text: string,
    { cutOff = false, minLength = 0, everything = false }: SecretSearchOptions = {},
    kind: HaystackKind = "text",
  ): SecretSpan[] {
    const searchers = everything ? this.searchersOf([...this.pools.keys()]) : this.usualSearchers();
    const spans: SecretSpan[] = [];
    for (const searcher of searchers) {
      if (searcher.secret.length >= minLength) searcher.find(text, kind, cutOff, spans);
    }
    return spans;
  }

  /**
   * Masks the known secrets in bytes, without decoding them. Returns the very same buffer if it holds no secret.
   *
   * For a stream that comes in chunks, `cutOff` says that a secret may go on in the next chunk, and `before` is the end
   * of the earlier chunks, read as Latin-1, where a secret may have begun.
   */
  maskBytes(bytes: Buffer, cutOff = false, before = ""): Buffer {
    // Every spelling of a secret contains its searcher's `needle`, so bytes without that can be passed over. That does
    // not hold for a chunk of a stream, which may have only a part of the secret.
    const mayOccur = ({ needle }: SecretSearcher): boolean => cutOff || before !== "" || bytes.includes(needle);
    if (!this.usualSearchers().some(mayOccur)) return bytes;

    const text = bytes.toString("latin1");
    const found = this.find(before + text, { cutOff }, "bytes");
    const spans = shifted(found, -before.length).filter(({ end }) => end > 0);
    return spans.length === 0 ? bytes : Buffer.from(maskSpans(text, spans), "latin1");
  }

  /** The searchers of every source but "masked". */
  private usualSearchers(): SecretSearcher[] {
    this.cachedSearchers ??= this.searchersOf([...this.pools.keys()].filter((source) => source !== "masked"));
    return this.cachedSearchers;
  }

  /** The searchers of these sources. A secret that several sources have is searched for once. */
  private searchersOf(sources: SecretSource[]): SecretSearcher[] {
    const bySecret = new Map<string, SecretSearcher[]>();
    for (const pool of sources.flatMap((source) => this.pools.get(source) ?? [])) {
      for (const [secret, existing] of pool) {
        const searchers = existing ?? this.makeSearchers(secret);
        pool.set(secret, searchers);
        bySecret.set(secret, searchers);
      }
    }
    return [...bySecret.values()].flat();
  }

  /** One searcher for the secret, and one for each of its forms in base64 unless those would match by chance. */
  private makeSearchers(secret: string): SecretSearcher[] {
    const inBase64 = secret.length < MIN_ECHO_LENGTH ? [] : base64Forms(secret);
    return [secret, ...inBase64].map((form) => new SecretSearcher(form, this.codec));
  }
}

function isWorthKeeping(secret: string, source: SecretSource): boolean {
  const minLength = source === "login" || source === "redacted" ? MIN_ECHO_LENGTH : 1;
  if (secret.length < minLength || secret.length > MAX_SECRET_LENGTH) return false;
  return source !== "login" || !ORDINARY_WORD.test(secret);
}

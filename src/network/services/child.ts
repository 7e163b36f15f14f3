import { Writable } from "node:stream";
import { Failure } from "../../base/failure.ts";
import { PipedChild } from "../../system/child-process.ts";

/**
 * The end of the input follows this long after the child has read the rest. A child that fails in between has failed on
 * that input, and one that fails later, as grep does with no match, has taken all of it.
 */
const DIGEST_MS = 50;
const MAX_POLL_MS = 50;

/** The process of one connection. It knows whether the child took its input, and how to stop it. */
export class Child {
  readonly input: Writable;
  readonly spawned: PipedChild;
  /** Resolves when it has exited, or could not be started. */
  readonly exited: Promise<void>;
  private readonly refusal = Promise.withResolvers<void>();
  /** Resolves when input has come that it can no longer read. */
  readonly refused = this.refusal.promise;
  private running = true;
  private stopping = false;
  private outputs = 0;
  /** It has printed nothing since its last input, and has not been given the end. */
  private digesting = false;
  private leftUnread = false;

  constructor(
    private readonly argv: string[],
    env: NodeJS.ProcessEnv,
  ) {
    this.spawned = new PipedChild(argv, env);
    const { stdin } = this.spawned;
    const { process } = this.spawned.family;
    this.exited = new Promise<unknown>((resolve) => process.on("exit", resolve).on("error", resolve)).then(() => {
      this.running = false;
    });
    let pending: (() => void) | undefined;
    const written = (error?: Error | null): void => {
      const done = pending;
      pending = undefined;
      this.leftUnread ||= Boolean(error);
      if (error) this.refusal.resolve();
      done?.();
    };
    stdin.on("error", written).on("close", () => written());
    this.input = new Writable({
      write: (bytes: Buffer, _, done) => {
        this.digesting = true;
        pending = done;
        if (stdin.writable) stdin.write(bytes, written);
        else written(new Error("closed"));
      },
      final: async (done) => {
        if (this.digesting) await this.settled(DIGEST_MS, Infinity);
        this.digesting &&= !this.running;
        stdin.end();
        done();
      },
    });
  }

  /** It has failed without a word, perhaps before its input could arrive. */
  get failedSilently(): boolean {
    return !this.running && this.spawned.family.process.exitCode !== 0 && this.outputs === 0;
  }

  /** Set once it has failed without having taken all of its input. */
  get failure(): Failure | undefined {
    const { exitCode, signalCode } = this.spawned.family.process;
    if (this.running || this.stopping || exitCode === 0 || !(this.leftUnread || this.digesting)) return undefined;
    const how = signalCode ? `was ended by ${signalCode}` : `failed with exit code ${exitCode}`;
    return new Failure(`${this.argv[0]} ${how} before the end of its input`);
  }

  printed(): void {
    this.outputs++;
    this.digesting &&= this.spawned.unread > 0;
  }

  /** Resolves `ms` after it has read its input so far, or after `limit` if it does not, or when it exits. */
  async settled(ms: number, limit: number): Promise<void> {
    for (let waited = 0, step = 1; this.running && this.spawned.unread > 0 && waited < limit; waited += step) {
      step = Math.min(2 * step, MAX_POLL_MS);
      await Bun.sleep(step);
    }
    await this.sleep(ms);
  }

  /** Resolves when it has neither read nor printed for `ms`, or has exited. */
  async quiet(ms: number): Promise<void> {
    const activity = (): string => `${this.outputs} ${this.spawned.unread}`;
    for (let before = ""; this.running && before !== activity(); await this.sleep(ms)) before = activity();
  }

  sleep(ms: number): Promise<unknown> {
    return Promise.race([this.exited, Bun.sleep(ms)]);
  }

  /** Stops it, and all that it has started. */
  async stop(): Promise<void> {
    this.stopping = this.running;
    await this.spawned.family.stop();
    await this.exited;
  }
}

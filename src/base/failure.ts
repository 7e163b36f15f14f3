export const EXIT_NETWORK = 1;
export const EXIT_LOCAL = 2;
export const EXIT_SCRIPT = 3;
/** What a shell reports for a program that SIGPIPE has ended. */
export const EXIT_BROKEN_PIPE = 141;

/** An error whose message is written for the user, so it is shown without a stack. */
export class Failure extends Error {
  /** Further lines, which follow the message. */
  details?: string[];
  /** What Ncat says for this, where scripts compare it. */
  ncatText?: string;

  constructor(
    message: string,
    readonly exitCode: number = EXIT_NETWORK,
    /** Trying again cannot help, so --reconnect gives up. */
    readonly permanent: boolean = exitCode === EXIT_LOCAL,
  ) {
    super(message);
  }
}

export class LoginRefusal extends Failure {
  constructor(why: string) {
    super(`the login was refused: ${why}`, EXIT_SCRIPT, true);
  }
}

export function withNcatText(message: string, ncatText: string): Failure {
  return Object.assign(new Failure(message), { ncatText });
}

/** A connection that was up has broken. `cause` is a system error, or words. A Failure already says what happened. */
export function connectionLost(cause: unknown): Failure {
  return cause instanceof Failure ? cause : withNcatText(`connection lost: ${reason(cause)}`, reason(cause));
}

/** Bad usage, or a local file that cannot be used. */
export function localFailure(message: string): Failure {
  return new Failure(message, EXIT_LOCAL);
}

export function errorCode(error: unknown): string {
  return error instanceof Error && "code" in error ? String(error.code) : "";
}

/** The cause in plain words: "connection refused", not "connect ECONNREFUSED 127.0.0.1:1". */
export function reason(error: unknown): string {
  if (!(error instanceof Error)) return String(error);
  const code = errorCode(error);
  // Loaded here, so that a run with no error does not pay for it in each worker.
  const { getSystemErrorMap } = process.getBuiltinModule("node:util");
  for (const [name, words] of getSystemErrorMap().values()) if (name === code) return words;
  return error.message || code;
}

/** Puts what was being done in front of a system error. A Failure already says it. */
export function failureOf(error: unknown, doing: string, exitCode: number = EXIT_NETWORK): Failure {
  return error instanceof Failure ? error : new Failure(`${doing}: ${reason(error)}`, exitCode);
}

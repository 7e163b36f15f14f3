// The errors that a user is meant to see, and the exit codes that go with them. Any other error that reaches the top of
// the program is a bug in confab.

/** The network or TLS failed, input was not delivered, or replies are missing. */
export const EXIT_NETWORK = 1;
/** The command line is wrong, or a local file cannot be used. */
export const EXIT_LOCAL = 2;
/** A script did not hold, or a login failed. */
export const EXIT_SCRIPT = 3;
/** What a shell reports for a program that SIGPIPE has ended: 128 plus the signal's number, 13. */
export const EXIT_BROKEN_PIPE = 141;

/** An error whose message is written for the user, so it is shown without a stack. */
export class Failure extends Error {
  /** Further lines, which are shown after the message. */
  details?: string[];
  /** Ncat's wording of the same error. confab uses it when it stands in for Ncat, because scripts compare the text. */
  ncatText?: string;

  constructor(
    message: string,
    readonly exitCode: number = EXIT_NETWORK,
    /** True if trying again cannot help, so that --reconnect gives up. */
    readonly permanent: boolean = exitCode === EXIT_LOCAL,
  ) {
    super(message);
  }
}

/** The server has refused the login. The failure is permanent, because the same login would be refused again. */
export class LoginRefusal extends Failure {
  constructor(
    why: string,
    /** "other" is a refusal that says nothing about the password, such as a ban. */
    readonly subject: "credentials" | "other",
    /** What was refused, where that is a later part of the login, such as the choice of a database. */
    what = "the login",
  ) {
    super(`${what} was refused: ${why}`, EXIT_SCRIPT, true);
  }
}

/** A network failure that Ncat words differently. */
export function withNcatText(message: string, ncatText: string): Failure {
  const failure = new Failure(message);
  failure.ncatText = ncatText;
  return failure;
}

/**
 * The failure of a connection that was up and has broken. `cause` is a system error, or a string of plain words. If
 * `cause` is a Failure, it already says what happened, and is returned unchanged.
 */
export function connectionLost(cause: unknown): Failure {
  if (cause instanceof Failure) return cause;

  const why = reason(cause);
  return withNcatText(`connection lost: ${why}`, why);
}

/** A failure for bad usage, or for a local file that cannot be used. */
export function localFailure(message: string): Failure {
  return new Failure(message, EXIT_LOCAL);
}

/** The code of a system error, such as "ECONNRESET", or "" if the error has no code. */
export function errorCode(error: unknown): string {
  return error instanceof Error && "code" in error ? String(error.code) : "";
}

/** The cause of an error in plain words: "connection refused", not "connect ECONNREFUSED 127.0.0.1:1". */
export function reason(error: unknown): string {
  if (!(error instanceof Error)) return String(error);

  const code = errorCode(error);
  // An import at the top would make every thread load node:util, even in a session that has no error.
  const { getSystemErrorMap } = process.getBuiltinModule("node:util");
  for (const [name, words] of getSystemErrorMap().values()) {
    if (name === code) return words;
  }
  // An error may have an empty message, as when every address of a host has failed.
  return error.message || code;
}

/**
 * Turns any error into a Failure that reads "`doing`: reason". An error that is a Failure already says what was being
 * done, and is returned unchanged.
 */
export function failureOf(error: unknown, doing: string, exitCode: number = EXIT_NETWORK): Failure {
  if (error instanceof Failure) return error;
  return new Failure(`${doing}: ${reason(error)}`, exitCode);
}

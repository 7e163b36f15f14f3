import type { Safe } from "./safe.ts";

/** The one way to make a `Safe` value. The linter lets no file outside this folder import it. */
export function seal<T>(value: T): Safe<T> {
  return value as Safe<T>;
}

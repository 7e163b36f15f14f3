// The one way to make a `Safe` value, which is a value that may be shown or recorded. No file outside this folder may
// import this one, so this folder is all that needs reading to be sure that secrets are masked.

import type { Safe } from "./safe.ts";

/** Marks a value as safe. It checks nothing: the caller must have masked the value's secrets already. */
export function seal<T>(value: T): Safe<T> {
  return value as Safe<T>;
}

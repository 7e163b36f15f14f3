// Passwords must never reach the screen, a log or the history. This type lets the compiler check that: code that shows
// or records something accepts only `Safe` values, and only the code that masks secrets produces them.

declare const secretsMasked: unique symbol;

/** A value whose secrets have been masked. The mark exists only for the compiler, and costs nothing at run time. */
export type Safe<T> = T & { readonly [secretsMasked]: true };

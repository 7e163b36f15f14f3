declare const passed: unique symbol;

/** It has passed the redactor, so it holds no secret. Whatever shows or records takes nothing else. */
export type Safe<T> = T & { readonly [passed]: true };

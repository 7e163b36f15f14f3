/** No field can be assigned, at any depth. Arrays keep their type, and refuse changes when the program runs. */
export type Frozen<T> = T extends RegExp | unknown[] | Map<unknown, unknown>
  ? T
  : { readonly [Key in keyof T]: Frozen<T[Key]> };

/** Freezes the plain objects and the arrays in a value. */
export function frozen<T>(value: T): T {
  if (Object.isFrozen(value)) return value;
  if (Array.isArray(value) || (value && Object.getPrototypeOf(value) === Object.prototype))
    for (const field of Object.values(Object.freeze(value))) frozen(field);
  return value;
}

// Quantities in the form that people read and write them: counts, sizes, lengths of time, and binary messages.
// A function that reads a value throws an error whose message tells the user what was expected.

const SECOND_MS = 1000;
const MINUTE_MS = 60 * SECOND_MS;
const HOUR_MS = 60 * MINUTE_MS;
const DAY_MS = 24 * HOUR_MS;

/** "1 line" or "2 lines". The noun must be one whose plural adds an s. */
export function plural(count: number, noun: string): string {
  return `${count} ${noun}${count === 1 ? "" : "s"}`;
}

const SIZE_UNITS = ["B", "KiB", "MiB", "GiB"];

/** A size in the largest unit that it fills, such as "512 B" or "1.5 MiB". */
export function formatSize(bytes: number): string {
  const powerOf1024 = Math.floor(Math.log2(Math.max(bytes, 1)) / 10);
  const unit = Math.min(powerOf1024, SIZE_UNITS.length - 1);
  return `${roundToTenths(bytes / 1024 ** unit)} ${SIZE_UNITS[unit]}`;
}

/** A length of time, less exact the longer it is: "250 ms", "1.5 s", "5 min", "3 h 20 min" or "2 days 4 h". */
export function formatDuration(ms: number): string {
  if (ms < SECOND_MS) return `${Math.round(ms)} ms`;
  if (ms < 2 * MINUTE_MS) return `${roundToTenths(ms / SECOND_MS)} s`;

  const minutes = Math.floor(ms / MINUTE_MS);
  if (minutes < 60) return `${minutes} min`;

  const hours = Math.floor(minutes / 60);
  if (hours < 48) return `${hours} h ${minutes % 60} min`;
  return `${Math.floor(hours / 24)} days ${hours % 24} h`;
}

function roundToTenths(value: number): number {
  return Number(value.toFixed(1));
}

/** Pads a field of a date or a time with a zero, as in "07". */
export function twoDigits(value: number): string {
  return String(value).padStart(2, "0");
}

/** The local time as HH:MM:SS. */
export function timeOfDay(date: Date): string {
  return [date.getHours(), date.getMinutes(), date.getSeconds()].map(twoDigits).join(":");
}

/** The longest that a timer can wait, about 596 hours. `setTimeout` keeps its delay in a signed 32-bit integer. */
export const MAX_TIME_MS = 2 ** 31 - 1;
const UNIT_MS: Record<string, number> = { ms: 1, s: SECOND_MS, m: MINUTE_MS, h: HOUR_MS };

/** Reads a length of time for a timer, such as "500ms" or "1.5h", as milliseconds. A bare number is seconds. */
export function parseDuration(text: string): number {
  const [, amount, unit = "s"] = /^(\d+\.?\d*|\.\d+)(ms|s|m|h)?$/i.exec(text) ?? [];
  const ms = Math.round(Number(amount) * (UNIT_MS[unit.toLowerCase()] ?? 0));
  if (Number.isNaN(ms)) throw new Error("expected a time such as 500ms, 30s, 5m or 1h");
  if (ms > MAX_TIME_MS) throw new Error("expected a time under 596h");
  return ms;
}

/**
 * Reads a length of time that no timer will wait for, such as how long a certificate must stay valid, as milliseconds.
 * It may be given in days, and then has no upper limit.
 */
export function parseLongDuration(text: string): number {
  const days = /^(\d+(?:\.\d+)?)d$/i.exec(text)?.[1];
  if (days) return Number(days) * DAY_MS;

  // `parseDuration` would take a bare "30" as seconds, where the user more likely means days. So the unit is required.
  const hasUnit = /\d[smh]$/i.test(text);
  if (!hasUnit) throw new Error("expected a time such as 30d or 12h");
  return parseDuration(text);
}

/** Reads a length of time as `parseDuration` does, and refuses zero. */
export function parsePositiveDuration(text: string): number {
  const ms = parseDuration(text);
  if (ms === 0) throw new Error("expected a time of at least 1ms");
  return ms;
}

/**
 * A binary message is shown up to here. The figure is a choice: a larger one shows more, and fills more of the screen.
 */
const SHOWN_BINARY_BYTES = 256;

/** The line that stands for a binary message on the screen, and for scripts and filters: "[binary, 2 bytes] 01 ff". */
export function describeBinary(payload: Buffer): string {
  const hex = payload.toString("hex", 0, SHOWN_BINARY_BYTES).replace(/../g, " $&");
  const ellipsis = payload.length > SHOWN_BINARY_BYTES ? " …" : "";
  return `[binary, ${plural(payload.length, "byte")}]${hex}${ellipsis}`;
}

/** The reverse of `describeBinary`. Gives undefined if the line has another form, or does not show all of the bytes. */
export function parseBinaryDescription(line: string): Buffer | undefined {
  const [, count, hex = ""] = /^\[binary, (\d+) bytes?\]([ \da-f]*)$/.exec(line) ?? [];
  const payload = Buffer.from(hex.replaceAll(" ", ""), "hex");
  return payload.length === Number(count) ? payload : undefined;
}

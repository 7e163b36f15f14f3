export function plural(count: number, noun: string): string {
  return `${count} ${noun}${count === 1 ? "" : "s"}`;
}

export function formatSize(bytes: number): string {
  const power = Math.min(3, Math.floor(Math.log2(Math.max(bytes, 1)) / 10));
  return `${Number((bytes / 1024 ** power).toFixed(1))} ${["B", "KiB", "MiB", "GiB"][power]}`;
}

export function formatDuration(ms: number): string {
  if (ms < 1000) return `${Math.round(ms)} ms`;
  if (ms < 120_000) return `${Number((ms / 1000).toFixed(1))} s`;
  const minutes = Math.floor(ms / 60_000);
  if (minutes < 60) return `${minutes} min`;
  const hours = Math.floor(minutes / 60);
  return hours < 48 ? `${hours} h ${minutes % 60} min` : `${Math.floor(hours / 24)} days ${hours % 24} h`;
}

export function twoDigits(value: number): string {
  return String(value).padStart(2, "0");
}

/** Local HH:MM:SS. */
export function timeOfDay(date: Date): string {
  return [date.getHours(), date.getMinutes(), date.getSeconds()].map(twoDigits).join(":");
}

/** The longest that a timer can wait. */
export const MAX_TIME_MS = 2 ** 31 - 1;
const TIME_UNITS: Record<string, number> = { ms: 1, s: 1000, m: 60_000, h: 3_600_000 };

/** In milliseconds. */
export function time(text: string): number {
  const [, amount, unit = "s"] = /^(\d+\.?\d*|\.\d+)(ms|s|m|h)?$/i.exec(text) ?? [];
  const ms = Math.round(Number(amount) * (TIME_UNITS[unit.toLowerCase()] ?? 0));
  if (Number.isNaN(ms)) throw new Error("expected a time such as 500ms, 30s, 5m or 1h");
  if (ms > MAX_TIME_MS) throw new Error("expected a time under 596h");
  return ms;
}

/** A time that no timer waits for, so it may be in days. */
export function longTime(text: string): number {
  const days = /^(\d+(?:\.\d+)?)d$/i.exec(text)?.[1];
  if (days) return Number(days) * 86_400_000;
  // "30" alone would be seconds, which nobody means here.
  if (!/\d[smh]$/i.test(text)) throw new Error("expected a time such as 30d or 12h");
  return time(text);
}

export function positiveTime(text: string): number {
  if (time(text) === 0) throw new Error("expected a time of at least 1ms");
  return time(text);
}

const SHOWN_BINARY_BYTES = 256;

/** How a binary message is shown, and what a script or a filter sees of it. */
export function describeBinary(payload: Buffer): string {
  const hex = payload.toString("hex", 0, SHOWN_BINARY_BYTES).replace(/../g, " $&");
  return `[binary, ${plural(payload.length, "byte")}]${hex}${payload.length > SHOWN_BINARY_BYTES ? " …" : ""}`;
}

/** The message that a line of that form stands for, if the line has all of its bytes. */
export function describedBinary(line: string): Buffer | undefined {
  const [, count, hex = ""] = /^\[binary, (\d+) bytes?\]([ \da-f]*)$/.exec(line) ?? [];
  const payload = Buffer.from(hex.replaceAll(" ", ""), "hex");
  return payload.length === Number(count) ? payload : undefined;
}

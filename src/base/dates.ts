// Dates as the user writes them: in a file name such as log-%Y-%m-%d.jsonl, and in the values of --since and --until.

import { twoDigits } from "./units.ts";

/**
 * Fills in %Y, %m, %d and %H with the local time at `microseconds` since the epoch. %% is a percent sign, and any other
 * % stands for itself.
 */
export function datedPath(template: string, microseconds: number): string {
  if (!template.includes("%")) return template;

  const date = new Date(Math.floor(microseconds / 1000));
  const fields: Record<string, string> = {
    Y: String(date.getFullYear()),
    m: twoDigits(date.getMonth() + 1),
    d: twoDigits(date.getDate()),
    H: twoDigits(date.getHours()),
  };
  return template.replace(/%([YmdH%])/g, (_, field: string) => fields[field] ?? "%");
}

/**
 * The reverse of `datedPath`. The function that this returns takes a name, and gives its fields by letter, such as
 * `{ Y: "2026", m: "03" }`. It gives undefined for a name that the template could not have made.
 */
export function datedPattern(template: string): (name: string) => Record<string, string> | undefined {
  // The pieces alternate between literal text and the character that follows a %.
  const pieces = template.split(/%([YmdH%])/);
  const isField = (piece: string, index: number): boolean => index % 2 === 1 && piece !== "%";
  const fields = pieces.filter(isField);

  const sources = pieces.map((piece, index) => {
    if (!isField(piece, index)) return RegExp.escape(piece);
    return piece === "Y" ? "(\\d{4})" : "(\\d{2})";
  });
  const pattern = new RegExp(`^${sources.join("")}$`);

  return (name) => {
    const match = pattern.exec(name);
    if (!match) return undefined;
    return Object.fromEntries(fields.map((field, index) => [field, match[index + 1] ?? ""]));
  };
}

const UNIT_SECONDS: Record<string, number> = { s: 1, m: 60, h: 3600, d: 86_400, w: 604_800 };
/** A time before now, such as "2h", "-2h" or "1d 30m ago". The capture holds the amounts with their units. */
const AGO = /^-?((?:\d+(?:\.\d+)? ?[smhdw] ?)+)(?:ago)?$/;

// The parts of a day and a time, such as "2026-03-01t23:00:01.5-05:00" or "yesterday 9:30". Each is one capture.
const DAY = /(\d{4}-\d\d-\d\d|today|yesterday)/.source;
const HOUR = /(\d\d?)/.source;
const AFTER_HOUR = /(:\d\d(?::\d\d(?:\.\d{1,9})?)?)/.source;
const OFFSET = /(z|[+-]\d\d(?::?\d\d)?)/.source;
const DAY_AND_TIME = new RegExp(`^${DAY}?(?:(?:^|[t ])${HOUR}${AFTER_HOUR} ?${OFFSET}?)?$`);

/**
 * Reads the value of --since or --until, as microseconds since the epoch. A time is local unless it has an offset.
 * Throws an error whose message tells the user what is wrong.
 */
export function parseMoment(text: string, now: Temporal.ZonedDateTime = Temporal.Now.zonedDateTimeISO()): number {
  const words = text.trim().toLowerCase();
  if (words === "now") return epochMicroseconds(now);

  const amounts = AGO.exec(words)?.[1];
  if (amounts !== undefined) return epochMicroseconds(now) - 1e6 * totalSeconds(amounts);

  return parseDayAndTime(words, now);
}

/** Adds up amounts such as "1d 30m". */
function totalSeconds(amounts: string): number {
  let seconds = 0;
  for (const [, count, unit = ""] of amounts.matchAll(/([\d.]+) ?(\w)/g)) {
    seconds += Number(count) * (UNIT_SECONDS[unit] ?? 0);
  }
  return seconds;
}

/** Gives microseconds since the epoch. A missing day means today, and a missing time means midnight. */
function parseDayAndTime(words: string, now: Temporal.ZonedDateTime): number {
  const [whole, day = "today", hour = "0", afterHour = ":00", offset] = DAY_AND_TIME.exec(words) ?? [];
  if (!whole) throw new Error("expected a time such as 2026-03-01, '2026-03-01 23:00', 14:00, today, yesterday or 2h");

  try {
    const zone = offset?.replace("z", "UTC") ?? now.timeZoneId;
    const daysAgo = ["today", "yesterday"].indexOf(day);
    const date = daysAgo < 0 ? day : now.withTimeZone(zone).toPlainDate().subtract({ days: daysAgo });
    const wallClock = Temporal.PlainDateTime.from(`${date}T${hour.padStart(2, "0")}${afterHour}`);
    return epochMicroseconds(wallClock.toZonedDateTime(zone));
  } catch {
    // The form was right, but Temporal refused a value, as in 2026-02-30 or 25:00.
    throw new Error("there is no such date or time");
  }
}

function epochMicroseconds({ epochNanoseconds }: Temporal.ZonedDateTime): number {
  return Number(epochNanoseconds / 1000n);
}

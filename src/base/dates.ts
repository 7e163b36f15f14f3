import { twoDigits } from "./units.ts";

/** Fills in %Y, %m, %d and %H from local time. %% is a percent sign, and any other % is literal. */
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

/** The reverse: gives the fields of a name that the template could have made, and otherwise undefined. */
export function datedPattern(template: string): (name: string) => Record<string, string> | undefined {
  const pieces = template.split(/%([YmdH%])/);
  const fields = pieces.filter((piece, index) => index % 2 === 1 && piece !== "%");
  const sources = pieces.map((piece, index) =>
    index % 2 === 0 || piece === "%" ? RegExp.escape(piece) : `(\\d{${piece === "Y" ? 4 : 2}})`,
  );
  const pattern = new RegExp(`^${sources.join("")}$`);
  return (name) => {
    const match = pattern.exec(name);
    return match ? Object.fromEntries(fields.map((field, index) => [field, match[index + 1] ?? ""])) : undefined;
  };
}

const UNIT_SECONDS: Record<string, number> = { s: 1, m: 60, h: 3600, d: 86_400, w: 604_800 };
const AGO = /^-?((?:\d+(?:\.\d+)? ?[smhdw] ?)+)(?:ago)?$/;
const CLOCK =
  /^(\d{4}-\d\d-\d\d|today|yesterday)?(?:(?:^|[t ])(\d\d?)(:\d\d(?::\d\d(?:\.\d{1,9})?)?) ?(z|[+-]\d\d(?::?\d\d)?)?)?$/;

/** Reads the value of --since or --until, as microseconds since the epoch. It is local time unless it has an offset. */
export function moment(text: string, now: Temporal.ZonedDateTime = Temporal.Now.zonedDateTimeISO()): number {
  const words = text.trim().toLowerCase();
  const ago = words === "now" ? "" : AGO.exec(words)?.[1];
  if (ago !== undefined) {
    const amounts = [...ago.matchAll(/([\d.]+) ?(\w)/g)].map(
      ([, count, unit = ""]) => Number(count) * (UNIT_SECONDS[unit] ?? 0),
    );
    return microseconds(now) - 1e6 * amounts.reduce((sum, each) => sum + each, 0);
  }
  const [whole, day = "today", hour = "0", rest = ":00", offset] = CLOCK.exec(words) ?? [];
  if (!whole) throw new Error("expected a time such as 2026-03-01, '2026-03-01 23:00', 14:00, today, yesterday or 2h");
  try {
    const zone = offset?.replace("z", "UTC") ?? now.timeZoneId;
    const daysAgo = ["today", "yesterday"].indexOf(day);
    const date = daysAgo < 0 ? day : now.withTimeZone(zone).toPlainDate().subtract({ days: daysAgo });
    return microseconds(Temporal.PlainDateTime.from(`${date}T${hour.padStart(2, "0")}${rest}`).toZonedDateTime(zone));
  } catch {
    throw new Error("there is no such date or time");
  }
}

function microseconds({ epochNanoseconds }: Temporal.ZonedDateTime): number {
  return Number(epochNanoseconds / 1000n);
}

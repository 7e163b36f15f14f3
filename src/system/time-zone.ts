// The TZ variable may hold a zone's name, such as Asia/Tokyo, or a POSIX rule, such as JST-9 or
// CET-1CEST,M3.5.0,M10.5.0/3. Bun understands only names, and silently takes a rule to mean UTC. So this file looks for
// a named zone that keeps the same time as the rule in the current year, and puts that name in TZ.

// A rule has the form `std offset [dst [offset] [,start[/time],end[/time]]]`, as tzset(3) describes.
// Of the three ways to write the date of a change, only Mmonth.week.weekday is understood here.
const NAME = "(?:[A-Za-z]{3,}|<[-+\\w]{3,}>)";
const TIME = "[-+]?\\d+(?::\\d+){0,2}";
const CHANGE = `,M(\\d+)\\.(\\d)\\.(\\d)(?:/(${TIME}))?`;
const RULE = new RegExp(`^:?${NAME}(${TIME})(?:(${NAME})(${TIME})?(?:${CHANGE}${CHANGE})?)?$`);

/** A rule has a digit before any slash. A name such as Etc/GMT+3 has none there. */
const LOOKS_LIKE_RULE = /^:?[^/]*\d/;
/** Names of real zones that look like rules, such as EST5EDT. Bun knows these, and their past changes too. */
const RULE_LIKE_NAME = /^:?(?:[ECMP]ST\d[ECMP]DT|(?:UTC|GMT)[-+]?0)$/;

const HOUR_SECONDS = 3600;

/** The moment of the year at which daylight time starts or ends. */
interface ClockChange {
  month: number;
  /** 1 to 4 for the first to the fourth such weekday of the month, and 5 for the last. */
  week: number;
  /** 0 is Sunday. */
  weekday: number;
  /** Seconds after midnight, on the local clock as it stands before the change. */
  time: number;
}

/** A parsed rule. Offsets are in seconds east of Greenwich. */
interface ZoneRule {
  standardOffset: number;
  /** Undefined if the zone has no daylight time. */
  daylightOffset: number | undefined;
  daylightStart: ClockChange;
  daylightEnd: ClockChange;
}

/** POSIX has the clocks change at 02:00 unless the rule gives a time. */
const DEFAULT_CHANGE_TIME = 2 * HOUR_SECONDS;
// A rule with no dates gets those of the United States: the second Sunday of March, and the first of November.
const DEFAULT_START: ClockChange = { month: 3, week: 2, weekday: 0, time: DEFAULT_CHANGE_TIME };
const DEFAULT_END: ClockChange = { month: 11, week: 1, weekday: 0, time: DEFAULT_CHANGE_TIME };

/** Makes the runtime keep the time of `tz`, the value of TZ. Returns a warning if it cannot. */
export function adoptTimeZone(tz: string): string | undefined {
  const isName = !LOOKS_LIKE_RULE.test(tz) || RULE_LIKE_NAME.test(tz);
  if (isName) return process.platform === "win32" ? adoptNameOnWindows(tz) : undefined;

  const zone = zoneLike(tz, new Date().getUTCFullYear());
  const fallback = process.platform === "win32" ? "the system's zone" : "UTC";
  if (!zone)
    return `no known time zone keeps the time of TZ=${tz}, so times are in ${fallback}; give a name such as Asia/Tokyo`;
  process.env.TZ = zone;
  return undefined;
}

/** On Windows, a compiled binary starts in the system's zone whatever TZ says. It does obey an assignment to TZ. */
function adoptNameOnWindows(tz: string): string | undefined {
  const zone = tz.replace(/^:/, "");
  if (offsetIn(zone, 0) === undefined)
    return `TZ=${tz} names no known time zone, so times are in the system's zone; give a name such as Asia/Tokyo`;
  process.env.TZ = zone;
  return undefined;
}

/** The name of a zone that agrees with the rule just before and just after each of the year's two changes. */
export function zoneLike(ruleText: string, year: number): string | undefined {
  const rule = parseRule(ruleText);
  if (!rule) return undefined;

  const { standardOffset, daylightOffset = standardOffset } = rule;
  const start = localSecondsOf(rule.daylightStart, year) - standardOffset;
  const end = localSecondsOf(rule.daylightEnd, year) - daylightOffset;
  const samples = [
    { at: start - 1, offset: standardOffset },
    { at: start, offset: daylightOffset },
    { at: end - 1, offset: daylightOffset },
    { at: end, offset: standardOffset },
  ];

  // A zone with a fixed offset is tried first, because it agrees with a rule that has no daylight time in every year.
  const fixedZones = rule.daylightOffset === undefined ? [fixedZoneName(standardOffset)] : [];
  const candidates = [...fixedZones, ...Intl.supportedValuesOf("timeZone")];
  return candidates.find((zone) => samples.every(({ at, offset }) => offsetIn(zone, at) === offset));
}

function parseRule(text: string): ZoneRule | undefined {
  const [, standardText, daylightName, daylightText, ...changeFields] = RULE.exec(text) ?? [];
  if (!standardText) return undefined;

  // POSIX counts offsets west of Greenwich. Daylight time is an hour ahead unless the rule says otherwise.
  const standardOffset = -parseSeconds(standardText);
  const daylightOffset = daylightText ? -parseSeconds(daylightText) : standardOffset + HOUR_SECONDS;
  return {
    standardOffset,
    daylightOffset: daylightName ? daylightOffset : undefined,
    daylightStart: parseChange(changeFields.slice(0, 4)) ?? DEFAULT_START,
    daylightEnd: parseChange(changeFields.slice(4)) ?? DEFAULT_END,
  };
}

/** Takes the four groups that CHANGE captures. A month out of range is moved to the nearest real one. */
function parseChange([month, week, weekday, time]: (string | undefined)[]): ClockChange | undefined {
  if (!month) return undefined;
  return {
    month: Math.min(Number(month) || 1, 12),
    week: Number(week),
    weekday: Number(weekday),
    time: time === undefined ? DEFAULT_CHANGE_TIME : parseSeconds(time),
  };
}

/** Parses [+-]hh[:mm[:ss]]. */
function parseSeconds(time: string): number {
  const sign = time.startsWith("-") ? -1 : 1;
  const [hours = 0, minutes = 0, seconds = 0] = time.replace("-", "").split(":").map(Number);
  return sign * (HOUR_SECONDS * hours + 60 * minutes + seconds);
}

/** What the local clock reads at a change, in seconds since the epoch as if that clock showed UTC. */
function localSecondsOf({ month, week, weekday, time }: ClockChange, year: number): number {
  const firstOfMonth = new Temporal.PlainDate(year, month, 1);
  const firstSuchDay = 1 + ((weekday - firstOfMonth.dayOfWeek + 7) % 7);
  let day = firstSuchDay + 7 * (week - 1);
  // Week 5 means the last such weekday, which in most months is the fourth.
  if (day > firstOfMonth.daysInMonth) day -= 7;
  return Date.UTC(year, month - 1, day) / 1000 + time;
}

/** These names have POSIX's sign: Etc/GMT-9 is nine hours east. They exist only for whole hours. */
function fixedZoneName(offset: number): string {
  const hoursWest = -offset / HOUR_SECONDS;
  return `Etc/GMT${offset > 0 ? "" : "+"}${hoursWest}`;
}

/** A zone's offset at a moment, in seconds east of Greenwich. It is undefined if there is no such zone. */
function offsetIn(zone: string, epochSeconds: number): number | undefined {
  try {
    const instant = Temporal.Instant.fromEpochMilliseconds(1000 * epochSeconds);
    return instant.toZonedDateTimeISO(zone).offsetNanoseconds / 1e9;
  } catch {
    return undefined;
  }
}

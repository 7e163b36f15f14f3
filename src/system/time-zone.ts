// The runtime knows time zones only by name. It takes a POSIX rule such as JST-9 for UTC, without a word.

const NAME = "(?:[A-Za-z]{3,}|<[-+\\w]{3,}>)";
const TIME = "[-+]?\\d+(?::\\d+){0,2}";
const CHANGE = `,M(\\d+)\\.(\\d)\\.(\\d)(?:/(${TIME}))?`;
const RULE = new RegExp(`^:?${NAME}(${TIME})(?:(${NAME})(${TIME})?(?:${CHANGE}${CHANGE})?)?$`);

/** Puts a zone that keeps the same time in the place of a rule. Returns a warning if there is none. */
export function adoptTimeZone(rule: string): string | undefined {
  // Of the names that look like rules, such as EST5EDT, it knows the history too.
  if (!/^:?[^/]*\d/.test(rule) || /^:?(?:[ECMP]ST\d[ECMP]DT|(?:UTC|GMT)[-+]?0)$/.test(rule)) return undefined;
  const zone = zoneLike(rule, new Date().getUTCFullYear());
  if (!zone)
    return `no known time zone keeps the time of TZ=${rule}, so times are in UTC; give a name such as Asia/Tokyo`;
  process.env.TZ = zone;
  return undefined;
}

export function zoneLike(rule: string, year: number): string | undefined {
  const [, winterText, summerName, summerText, ...given] = RULE.exec(rule) ?? [];
  if (!winterText) return undefined;
  // POSIX counts west of Greenwich.
  const winter = -seconds(winterText);
  const summer = !summerName ? winter : summerText ? -seconds(summerText) : winter + 3600;
  const changes = given[0] ? given : ["3", "2", "0", "2", "11", "1", "0", "2"];
  const [start, end] = [changeAt(year, changes.slice(0, 4)) - winter, changeAt(year, changes.slice(4)) - summer];
  const expected = [
    [start - 1, winter],
    [start, summer],
    [end - 1, summer],
    [end, winter],
  ];
  const fixed = summerName ? [] : [`Etc/GMT${winter > 0 ? "" : "+"}${-winter / 3600}`];
  return [...fixed, ...Intl.supportedValuesOf("timeZone")].find((zone) =>
    expected.every(([at = 0, offset]) => offsetIn(zone, at) === offset),
  );
}

function seconds(time: string): number {
  const [hours = 0, minutes = 0, rest = 0] = time.replace("-", "").split(":").map(Number);
  return (time.startsWith("-") ? -1 : 1) * (3600 * hours + 60 * minutes + rest);
}

/** On the local clock. Week 5 is the last. */
function changeAt(year: number, [month, week, weekday, time = "2"]: (string | undefined)[]): number {
  const first = new Temporal.PlainDate(year, Math.min(Number(month) || 1, 12), 1);
  const day = 1 + ((Number(weekday) - first.dayOfWeek + 7) % 7) + 7 * (Number(week) - 1);
  return Date.UTC(year, first.month - 1, day > first.daysInMonth ? day - 7 : day) / 1000 + seconds(time);
}

function offsetIn(zone: string, at: number): number | undefined {
  try {
    return Temporal.Instant.fromEpochMilliseconds(1000 * at).toZonedDateTimeISO(zone).offsetNanoseconds / 1e9;
  } catch {
    return undefined;
  }
}

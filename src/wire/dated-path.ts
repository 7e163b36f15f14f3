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

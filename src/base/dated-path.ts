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

/** The name that a typo most likely stands for, if one is close enough. */
export function nearestName(typed: string, names: string[]): string | undefined {
  const distance = (name: string): number =>
    typed.length > 2 && name.startsWith(typed) && name !== typed ? 1 : editDistance(typed, name);
  const [nearest = ""] = names.toSorted((a, b) => distance(a) - distance(b));
  return typed.length > 1 && distance(nearest) <= Math.max(1, typed.length / 3) ? nearest : undefined;
}

/** Swapping two neighbours counts as one edit. */
function editDistance(a: string, b: string): number {
  const rows = [Array.from({ length: b.length + 1 }, (_, index) => index)];
  const at = (i: number, j: number): number => rows[i]?.[j] ?? Infinity;
  for (let i = 1; i <= a.length; i++) {
    const row = [i];
    rows.push(row);
    for (let j = 1; j <= b.length; j++) {
      const swapped = a[i - 1] === b[j - 2] && a[i - 2] === b[j - 1] ? at(i - 2, j - 2) + 1 : Infinity;
      row.push(Math.min(at(i - 1, j) + 1, at(i, j - 1) + 1, at(i - 1, j - 1) + Number(a[i - 1] !== b[j - 1]), swapped));
    }
  }
  return at(a.length, b.length);
}

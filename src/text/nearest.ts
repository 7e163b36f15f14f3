// Guesses which name the user meant by a typo, for a message that asks "did you mean ...?".

/** The name that a typo most likely stands for, or undefined if no name is close enough. */
export function nearestName(typed: string, names: string[]): string | undefined {
  // A single character is too little to guess from.
  if (typed.length <= 1) return undefined;

  const distance = (name: string): number => (abbreviates(typed, name) ? 1 : editDistance(typed, name));
  const [nearest = ""] = names.toSorted((a, b) => distance(a) - distance(b));

  // One slip in three characters is allowed. Allowing more would catch more typos, and suggest unrelated names.
  const allowedEdits = Math.max(1, typed.length / 3);
  return distance(nearest) <= allowedEdits ? nearest : undefined;
}

/** Three or more characters from the start of a name count as a single slip, however many are missing. */
function abbreviates(typed: string, name: string): boolean {
  return typed.length > 2 && name.startsWith(typed) && name !== typed;
}

/**
 * The optimal string alignment distance: how many edits turn `a` into `b`. An edit deletes, inserts or replaces one
 * character, or swaps two neighbours.
 */
function editDistance(a: string, b: string): number {
  // rows[i][j] is the distance from the first i characters of `a` to the first j characters of `b`.
  const rows = [Array.from({ length: b.length + 1 }, (_, index) => index)];
  const distance = (i: number, j: number): number => rows[i]?.[j] ?? Infinity;

  for (let i = 1; i <= a.length; i++) {
    const row = [i];
    rows.push(row);
    for (let j = 1; j <= b.length; j++) {
      const byDeleting = distance(i - 1, j) + 1;
      const byInserting = distance(i, j - 1) + 1;
      const byReplacing = distance(i - 1, j - 1) + (a[i - 1] === b[j - 1] ? 0 : 1);
      const areSwapped = a[i - 1] === b[j - 2] && a[i - 2] === b[j - 1];
      const bySwapping = areSwapped ? distance(i - 2, j - 2) + 1 : Infinity;
      row.push(Math.min(byDeleting, byInserting, byReplacing, bySwapping));
    }
  }
  return distance(a.length, b.length);
}

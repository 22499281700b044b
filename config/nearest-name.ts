/** More of a name than this tells nothing about what was meant. */
const MAX_COMPARED_CHARACTERS = 64;

function editDistance(a: string, b: string): number {
  let previous = Array.from({ length: b.length + 1 }, (_, column) => column);
  for (let row = 0; row < a.length; row++) {
    const current = [row + 1];
    for (let column = 0; column < b.length; column++) {
      const replaced = previous[column] + (a[row] === b[column] ? 0 : 1);
      current.push(Math.min(replaced, previous[column + 1] + 1, current[column] + 1));
    }
    previous = current;
  }
  return previous[b.length];
}

export function nearestName(name: string, candidates: readonly string[]): string | undefined {
  const typed = name.slice(0, MAX_COMPARED_CHARACTERS).toLowerCase();
  const distanceTo = (candidate: string): number => {
    const known = candidate.toLowerCase();
    const share = editDistance(typed, known) / Math.max(typed.length, known.length);
    // A name that was cut short or padded is many edits away, yet likely the one meant.
    return known.includes(typed) || typed.includes(known) ? share / 2 : share;
  };
  return candidates.toSorted((a, b) => distanceTo(a) - distanceTo(b))[0];
}

/** Turns a fraction, at least 0 and under 1, into one of `choices`, each in proportion to its weight. */
export function byWeight<Choice extends { readonly weight: number }>(
  choices: readonly Choice[],
): (fraction: number) => Choice {
  const possible = choices.filter(({ weight }) => weight > 0);
  const total = possible.reduce((sum, { weight }) => sum + weight, 0);
  return (fraction) => {
    let left = fraction * total;
    let at = 0;
    while (at < possible.length - 1 && left >= possible[at].weight) left -= possible[at++].weight;
    return possible[at];
  };
}

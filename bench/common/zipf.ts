import type { Random } from './random.js';

/**
 * Picks a rank from 0 to `count` - 1, with a chance in proportion to 1 / (rank + 1) ** `exponent`.
 * The count may differ from one pick to the next.
 */
export function zipfRanks(exponent: number, random: Random): (count: number) => number {
  // Rejection-inversion needs no table. Under the curve, the strip from k - 0.5 to k + 0.5 has a
  // little more area than its height at k: draw a point by area, and draw again if it falls in the excess.
  const rise = 1 - exponent;
  const areaTo = (x: number): number => (rise === 0 ? Math.log(x) : Math.expm1(rise * Math.log(x)) / rise);
  const pointAt = (area: number): number => Math.exp(rise === 0 ? area : Math.log1p(rise * area) / rise);
  const firstArea = areaTo(1.5) - 1;
  // The excess always lies further than this left of k, which spares most draws the exact test.
  const safeDistance = 2 - pointAt(areaTo(2.5) - 2 ** -exponent);
  let knownCount = 0;
  let totalArea = 0;
  return (count) => {
    if (count !== knownCount) {
      knownCount = count;
      totalArea = areaTo(count + 0.5) - firstArea;
    }
    for (;;) {
      const area = firstArea + random.fraction() * totalArea;
      const x = pointAt(area);
      const k = Math.max(1, Math.min(count, Math.round(x)));
      if (k - x <= safeDistance || area >= areaTo(k + 0.5) - k ** -exponent) return k - 1;
    }
  };
}

/** Picks a rank from 0 to `count` - 1, with a chance in proportion to 1 / (rank + 1). */
export function zipf(count: number, random: Random): () => number {
  const pick = zipfRanks(1, random);
  return () => pick(count);
}

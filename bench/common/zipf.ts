import type { Random } from './random.js';

/** Picks a rank from 0 to `count` - 1, with a chance in proportion to 1 / (rank + 1). */
export function zipf(count: number, random: Random): () => number {
  // Rejection-inversion needs no table. Under the curve 1/x, the strip from k - 0.5 to k + 0.5 has
  // a little more area than 1/k: draw a point by area, and draw again if it falls in the excess.
  const firstArea = Math.log(1.5) - 1;
  const totalArea = Math.log(count + 0.5) - firstArea;
  return () => {
    for (;;) {
      const area = firstArea + random.fraction() * totalArea;
      const x = Math.exp(area);
      const k = Math.round(x);
      // The excess always lies more than 0.48 left of k, which spares most draws the logarithm.
      if (k - x <= 0.48 || area >= Math.log(k + 0.5) - 1 / k) return k - 1;
    }
  };
}

/** Spreads 32-bit integers evenly. No two inputs give the same output. */
export function scatter(value: number): number {
  let bits = Math.imul(value ^ (value >>> 16), 0x85ebca6b);
  bits = Math.imul(bits ^ (bits >>> 13), 0xc2b2ae35);
  return (bits ^ (bits >>> 16)) >>> 0;
}

/** A repeatable stream of numbers. Each `stream` of one seed is a different sequence. */
export class Random {
  private state: number;

  constructor(seed: number, stream = 0) {
    this.state = scatter(scatter(seed) + stream) | 0;
  }

  /** At least 0 and under 1. */
  fraction(): number {
    this.state = (this.state + 0x9e3779b9) | 0;
    return scatter(this.state) / 2 ** 32;
  }

  /** An integer of at least 0 and under `limit`. */
  below(limit: number): number {
    return Math.floor(this.fraction() * limit);
  }
}

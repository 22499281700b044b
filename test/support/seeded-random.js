import { createHash } from 'node:crypto';

/** A repeatable stream of choices. Neighbouring seeds give unrelated streams. */
export class SeededRandom {
  state;

  constructor(seed) {
    this.state = createHash('sha256').update(`${seed}`).digest().readInt32LE(0) | 1;
  }

  /** From 0 up to but not including 1. */
  fraction() {
    this.state ^= this.state << 13;
    this.state ^= this.state >>> 17;
    this.state ^= this.state << 5;
    return (this.state >>> 0) / 2 ** 32;
  }

  /** Both ends are included, and may come in either order. */
  between(a, b) {
    return Math.min(a, b) + Math.floor(this.fraction() * (Math.abs(a - b) + 1));
  }

  pick(choices) {
    return choices[this.between(0, choices.length - 1)];
  }
}

import { Random } from './random.js';

const SLOT_BYTES = 100;

/** How many different values of one size a pool holds. */
export const POOL_SLOTS = 4096;

/**
 * Values cut from one buffer, so that making and checking them costs next to nothing. Each 100 bytes
 * are 50 random bytes twice over, and so compress to about half.
 */
export class ValuePool {
  private readonly bytes: Buffer;

  constructor(maxValueBytes: number) {
    const random = new Random(0);
    const half = SLOT_BYTES / 2;
    const bytes = Buffer.alloc(POOL_SLOTS * SLOT_BYTES + maxValueBytes);
    for (let at = 0; at < bytes.length; at++) {
      bytes[at] = at % SLOT_BYTES < half ? random.below(256) : bytes[at - half];
    }
    this.bytes = bytes;
  }

  /** Borrowed: never write to it. */
  cut(id: number, valueBytes: number): Buffer {
    const start = (id % POOL_SLOTS) * SLOT_BYTES;
    return this.bytes.subarray(start, start + valueBytes);
  }
}

import { offsetOf, segmentOf } from './address.js';
import { EMPTY_REGION, type Region } from './region.js';

export const CACHE_LINE_BYTES = 64;
const CAPACITY = 128;

/**
 * Brings memory into the processor's cache ahead of its use. JavaScript has no prefetch, but the waits
 * of loads overlap if few instructions lie between them. So the places are gathered first, and then
 * loaded in one short loop.
 */
export class Prefetcher {
  /** What was loaded goes here, or the compiler would drop the loads. */
  loaded = 0;
  private readonly views: DataView[] = Array.from({ length: CAPACITY }, () => EMPTY_REGION.view);
  private readonly offsets = new Int32Array(CAPACITY);
  private count = 0;

  /** A place outside the region is passed over, so it may be a guess. */
  add({ view, length }: Region, offset: number): void {
    if (offset < 0 || offset >= length) return;
    this.views[this.count] = view;
    this.offsets[this.count] = offset;
    if (++this.count === CAPACITY) this.run();
  }

  /** The byte `at` of what lies at `address`. */
  addAddress(segments: readonly Region[], address: number, at = 0): void {
    this.add(segments[segmentOf(address)], offsetOf(address) + at);
  }

  run(): void {
    const { views, offsets, count } = this;
    let loaded = 0;
    for (let index = 0; index < count; index++) loaded ^= views[index].getUint8(offsets[index]);
    // The memory may be about to be dropped.
    for (let index = 0; index < count; index++) views[index] = EMPTY_REGION.view;
    this.loaded = loaded;
    this.count = 0;
  }
}

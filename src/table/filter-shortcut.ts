import { advance, offsetOf, segmentOf } from '../bytes/address.js';
import type { BlockCache } from '../environment.js';
import { type BloomShape, LINE_BYTES, lineMayContain, lineOf } from './bloom.js';
import { LINES_PER_FILTER_PAGE } from './table-layout.js';

/** One probe in so many goes the long way, so that the cache sees the page in use. A power of two. */
const PROBES_PER_PIN = 32;

/**
 * Remembers where in the cache the pages of one filter lie. A get asks a filter in every run, and
 * finding and pinning its page costs four times what the probe does.
 */
export class FilterShortcut {
  /** By page, its address or 0. They hold for as long as `epoch` lasts. */
  private readonly addresses: number[];
  private epoch = 0;
  private uses = 0;
  private readonly lines: number;
  private readonly probes: number;

  constructor(
    private readonly cache: BlockCache,
    { lines, probes }: BloomShape,
  ) {
    this.lines = lines;
    this.probes = probes;
    this.addresses = new Array<number>(Math.ceil(lines / LINES_PER_FILTER_PAGE)).fill(0);
  }

  /** For a page that is pinned. */
  remember(page: number, pin: number): void {
    const epoch = this.cache.metadataEpoch();
    if (epoch !== this.epoch) this.addresses.fill(0);
    this.epoch = epoch;
    this.addresses[page] = pin;
  }

  /** The address of a hash's line during `epoch`, or 0 if the probe must go the long way. */
  find(hashLow: number, epoch: number): number {
    const line = lineOf(hashLow, this.lines);
    const page = this.addresses[(line / LINES_PER_FILTER_PAGE) | 0];
    this.uses = (this.uses + 1) & (PROBES_PER_PIN - 1);
    if (page === 0 || this.uses === 0 || epoch !== this.epoch) return 0;
    return advance(page, (line % LINES_PER_FILTER_PAGE) * LINE_BYTES);
  }

  /** For what `find` gave. The answer counts only once `BlockCache.confirmReads` has agreed. */
  probe(line: number, hashHigh: number): boolean {
    return lineMayContain(this.cache.segments[segmentOf(line)].view, offsetOf(line), hashHigh, this.probes);
  }

  /** `undefined` if the probe must go the long way. */
  mayContain(hashLow: number, hashHigh: number): boolean | undefined {
    const line = this.find(hashLow, this.epoch);
    if (line === 0) return undefined;
    const answer = this.probe(line, hashHigh);
    return this.cache.confirmReads(this.epoch, 1) ? answer : undefined;
  }
}

import { offsetOf, segmentOf } from '../bytes/address.js';
import type { BlockCache } from '../environment.js';
import { type BloomShape, LINE_BYTES, lineMayContain } from './bloom.js';
import { LINES_PER_FILTER_PAGE } from './table-layout.js';

/** One probe in so many goes the long way, so that the cache sees the page in use. */
const PROBES_PER_PIN = 16;

/**
 * Remembers where in the cache the pages of one filter lie. A get asks a filter in every run, and
 * finding and pinning its page costs four times what the probe does.
 */
export class FilterShortcut {
  /** By page, its address or 0. They hold for as long as `epoch` lasts. */
  private readonly addresses: number[];
  private epoch = 0;
  private probes = 0;

  constructor(
    private readonly cache: BlockCache,
    private readonly shape: BloomShape,
  ) {
    this.addresses = new Array<number>(Math.ceil(shape.lines / LINES_PER_FILTER_PAGE)).fill(0);
  }

  /** For a page that is pinned. */
  remember(page: number, pin: number): void {
    const epoch = this.cache.metadataEpoch();
    if (epoch !== this.epoch) this.addresses.fill(0);
    this.epoch = epoch;
    this.addresses[page] = pin;
  }

  /** `undefined` if the probe must go the long way. */
  mayContain(line: number, hashHigh: number): boolean | undefined {
    const address = this.addresses[(line / LINES_PER_FILTER_PAGE) | 0];
    this.probes = (this.probes + 1) % PROBES_PER_PIN;
    if (address === 0 || this.probes === 0) return undefined;
    const { view } = this.cache.segments[segmentOf(address)];
    const answer = lineMayContain(view, lineStart(address, line), hashHigh, this.shape.probes);
    return this.cache.confirmRead(this.epoch) ? answer : undefined;
  }

  /** Loads a line into the processor's cache. It returns any number. */
  warm(line: number): number {
    const address = this.addresses[(line / LINES_PER_FILTER_PAGE) | 0];
    return address === 0
      ? 0
      : this.cache.segments[segmentOf(address)].view.getUint8(lineStart(address, line));
  }
}

function lineStart(address: number, line: number): number {
  return offsetOf(address) + (line % LINES_PER_FILTER_PAGE) * LINE_BYTES;
}

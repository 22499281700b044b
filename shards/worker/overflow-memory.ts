import { ADDRESS_UNIT_BYTES, addressOf, offsetOf, roundUp, segmentOf } from '../../src/bytes/address.js';
import { Region } from '../../src/bytes/region.js';
import type { ChunkSource } from '../../src/environment.js';
import type { CancelTimer, Clock } from '../../src/io/clock.js';

const SEGMENT_BYTES = 1024 * 1024;
const KEEP_MS = 5000;

/**
 * Spare segments for memtables outside the arena. Dropped shared memory is freed only when every
 * thread that saw it has collected it, so a run of oversized writes reuses the same segments.
 */
export class OverflowSegments {
  private spare: Region[] = [];
  private cancelTimer: CancelTimer | undefined = undefined;

  constructor(private readonly clock: Clock) {}

  take(): Region {
    return this.spare.pop() ?? new Region(new SharedArrayBuffer(SEGMENT_BYTES));
  }

  giveBack(segments: readonly Region[]): void {
    this.spare.push(...segments);
    this.cancelTimer?.();
    this.cancelTimer = this.clock.after(KEEP_MS, () => {
      this.spare = [];
    });
  }
}

/** Chunks in a row, each behind a word with its size. The segments return when the last is freed. */
export class OverflowChunks implements ChunkSource {
  readonly segments: Region[] = [];
  private offset = SEGMENT_BYTES;
  private liveChunks = 0;

  constructor(private readonly pool: OverflowSegments) {}

  allocate(_leastBytes: number, preferredBytes: number): number {
    const size = roundUp(preferredBytes, ADDRESS_UNIT_BYTES);
    if (this.offset + ADDRESS_UNIT_BYTES + size > SEGMENT_BYTES) {
      this.segments.push(this.pool.take());
      this.offset = 0;
    }
    const segment = this.segments.length - 1;
    this.segments[segment].view.setInt32(this.offset, size, true);
    this.offset += ADDRESS_UNIT_BYTES + size;
    this.liveChunks++;
    return addressOf(segment, this.offset - size);
  }

  sizeOf(chunk: number): number {
    return this.segments[segmentOf(chunk)].view.getInt32(offsetOf(chunk) - ADDRESS_UNIT_BYTES, true);
  }

  retire(): void {}

  free(): void {
    if (--this.liveChunks > 0) return;
    this.pool.giveBack(this.segments.splice(0));
    this.offset = SEGMENT_BYTES;
  }
}

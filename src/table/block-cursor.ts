import { ByteReader } from '../bytes/byte-reader.js';
import { ByteWriter } from '../bytes/byte-writer.js';
import { CACHE_LINE_BYTES, type Prefetcher } from '../bytes/prefetcher.js';
import { compareBytes, compareSlices, EMPTY_REGION, Slice } from '../bytes/region.js';
import { type EntryType, entryTypeOf, readSequence, SUFFIX_BYTES } from '../entry.js';
import { corruption } from '../errors.js';
import { entriesLength, restartCount } from './block.js';

/** Of the entries after a restart. The tables that we write have about so many between two. */
const FORESEEN_BYTES = 512;

/** Walks one data block in either direction. The block must stay in place until it is left. */
export class BlockCursor {
  valid = false;
  /** The user key. Its time, if it has one, follows it. */
  readonly key = new Slice();
  readonly value = new Slice();

  private readonly internalKey = new ByteWriter();
  private readonly reader = new ByteReader();
  private start = 0;
  private restarts = 0;
  private entryStart = 0;
  /** During a seek, the restart to go on from is among these. */
  private low = 0;
  private high = 0;
  /** What follows the user key: any time, and the suffix. */
  private tailBytes = SUFFIX_BYTES;

  open(block: Slice, timeBytes = 0): void {
    this.tailBytes = SUFFIX_BYTES + timeBytes;
    this.reader.reset(block.region, block.start, block.start + entriesLength(block));
    this.start = block.start;
    this.restarts = restartCount(block);
    this.value.region = block.region;
    this.valid = false;
  }

  close(): void {
    this.valid = false;
    this.reader.reset(EMPTY_REGION, 0, 0);
    this.value.region = EMPTY_REGION;
  }

  sequence(): number {
    return readSequence(this.key.region.view, this.internalKey.length - SUFFIX_BYTES);
  }

  type(): EntryType {
    return entryTypeOf(this.key.region.view.getUint8(this.internalKey.length - SUFFIX_BYTES));
  }

  first(): void {
    this.goToRestart(0);
    this.next();
  }

  last(): void {
    this.goToRestart(this.restarts - 1);
    this.readUpTo(this.reader.end);
  }

  /** The first entry with a key at or after `target`. */
  seek(target: Slice): void {
    this.beginSeek();
    while (this.narrowSeek(target));
    this.endSeek(target);
  }

  /** This and the next three are `seek` in steps, for a caller that takes several cursors along together. */
  beginSeek(): void {
    this.low = 0;
    this.high = this.restarts - 1;
  }

  /** What the next `narrowSeek` reads, or else `endSeek`. */
  foreseeStep(prefetcher: Prefetcher): void {
    const { low, high, reader } = this;
    const start = this.restartPosition((low + high + 1) >>> 1);
    if (low < high) {
      prefetcher.add(reader.region, start);
      return;
    }
    const end = Math.min(
      start + FORESEEN_BYTES,
      low + 1 < this.restarts ? this.restartPosition(low + 1) : reader.end,
    );
    for (let at = start & -CACHE_LINE_BYTES; at < end; at += CACHE_LINE_BYTES)
      prefetcher.add(reader.region, at);
  }

  /** Returns false if there was only one restart left. */
  narrowSeek(target: Slice): boolean {
    if (this.low === this.high) return false;
    const middle = (this.low + this.high + 1) >>> 1;
    if (this.compareRestart(middle, target) < 0) this.low = middle;
    else this.high = middle - 1;
    return true;
  }

  endSeek(target: Slice): void {
    this.goToRestart(this.low);
    do this.next();
    while (this.valid && compareSlices(this.key, target) < 0);
  }

  /** The last entry with a key before `target`. */
  seekBefore(target: Slice): void {
    this.seek(target);
    if (this.valid) this.previous();
    else this.last();
  }

  next(): void {
    const { reader, internalKey } = this;
    this.valid = !reader.done;
    if (!this.valid) return;
    this.entryStart = reader.position;
    const shared = reader.varint();
    const unshared = reader.varint();
    const valueLength = reader.varint();
    if (shared > internalKey.length || shared + unshared < this.tailBytes)
      throw corruption('a key is malformed');
    const keyStart = reader.skip(unshared + valueLength);
    internalKey.length = shared;
    internalKey.range(reader.region, keyStart, unshared);
    this.key.region = internalKey.region;
    this.key.length = internalKey.length - this.tailBytes;
    this.value.start = keyStart + unshared;
    this.value.length = valueLength;
  }

  previous(): void {
    const end = this.entryStart;
    this.valid = end > this.start;
    if (!this.valid) return;
    let low = 0;
    let high = this.restarts - 1;
    while (low < high) {
      const middle = (low + high + 1) >>> 1;
      if (this.restartPosition(middle) < end) low = middle;
      else high = middle - 1;
    }
    this.goToRestart(low);
    this.readUpTo(end);
    if (this.reader.position !== end) throw corruption('a restart does not lead to an entry');
  }

  private readUpTo(end: number): void {
    do this.next();
    while (this.reader.position < end);
  }

  private restartPosition(index: number): number {
    const { region, end } = this.reader;
    const position = this.start + region.view.getUint32(end + 4 * index, true);
    if (index === 0 ? position !== this.start : position >= end)
      throw corruption('a restart lies outside its block');
    return position;
  }

  private goToRestart(index: number): void {
    this.reader.position = this.restartPosition(index);
    this.internalKey.length = 0;
  }

  /** A restart holds its whole key, so it is compared where it lies. */
  private compareRestart(index: number, target: Slice): number {
    const reader = this.reader;
    reader.position = this.restartPosition(index);
    const shared = reader.varint();
    const length = reader.varint();
    reader.varint();
    if (shared !== 0 || length < this.tailBytes) throw corruption('a key is malformed');
    const start = reader.skip(length);
    return compareBytes(
      reader.region.view,
      start,
      length - this.tailBytes,
      target.region.view,
      target.start,
      target.length,
    );
  }
}

import { CACHE_LINE_BYTES, type Prefetcher } from '../bytes/prefetcher.js';
import type { Slice } from '../bytes/region.js';
import { corruption, unsupported } from '../errors.js';

// block = entries ‖ u32 offset of each restart ‖ [hash index] ‖ u32 flags and restart count
// entry = varint shared ‖ varint unshared ‖ varint value length ‖ unshared key bytes ‖ value
//
// A key is the first `shared` bytes of the key before it, then its own. A restart shares nothing.

const COUNT_MASK = 0x0fff_ffff;
const HAS_HASH_INDEX = 1 << 31;
const UNKNOWN_LAYOUT = (1 << 28) | (1 << 30);

function lastWord(block: Slice): number {
  if (block.length < 8) throw corruption('a block is too short');
  return block.region.view.getInt32(block.start + block.length - 4, true);
}

export function restartCount(block: Slice): number {
  return lastWord(block) & COUNT_MASK;
}

/** The length of a block's entries. Its restart offsets follow them. */
export function entriesLength(block: Slice): number {
  const word = lastWord(block);
  if (word & UNKNOWN_LAYOUT) throw unsupported('it has blocks that keep values apart from keys');
  let length = block.length - 4;
  if (word & HAS_HASH_INDEX) length -= 2 + block.region.view.getUint16(block.start + length - 2, true);
  length -= 4 * (word & COUNT_MASK);
  if (length < 0 || (word & COUNT_MASK) === 0) throw corruption('a block has a wrong restart count');
  return length;
}

/** The end of a block, which has all the restart offsets of most. */
export function foreseeRestarts({ region, start, length }: Slice, prefetcher: Prefetcher): void {
  prefetcher.add(region, start + length - 1);
  prefetcher.add(region, start + length - CACHE_LINE_BYTES + 16);
}

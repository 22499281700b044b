import type { Slice } from '../bytes/region.js';
import type { EntryType } from '../entry.js';

/**
 * Walks entries in order, every version of every key, and allocates nothing per entry. `key` and
 * `value()` are borrowed until the cursor moves. A walk keeps its direction: `next` follows `seek`,
 * and `previous` follows `seekBefore`.
 */
export interface Cursor {
  readonly valid: boolean;
  readonly key: Slice;
  readonly sequence: number;
  readonly type: EntryType;
  value(): Slice;
  /** Goes to the newest version of the first key at or after `target`. */
  seek(target: Slice): void;
  /** Goes to the oldest version of the last key before `target`, or of the very last key. */
  seekBefore(target: Slice | undefined): void;
  next(): void;
  previous(): void;
  /** Lets go of blocks and files. The cursor can be opened again. */
  close(): void;
}

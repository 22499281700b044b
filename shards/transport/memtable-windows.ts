import { MAX_OWNERS, type Owner } from '../../resource/ledger.js';

// Through a window, the caller's thread reads a shard's active memtable while the worker goes on. Nobody
// waits: the worker shuts the window before it changes or frees anything that can be seen, and the caller
// throws away what it read unless the window has stayed as it was.
//
//   for each shard   i32 state ‖ i32 the root of the memtable's index
//   state            is open (1) ‖ the memtable is all that the shard has (1) ‖ a count of changes (30)

const IS_OPEN = 1;
const IS_ALL = 2;
const CHANGE = 4;

export function isOpen(state: number): boolean {
  return (state & IS_OPEN) !== 0;
}

/** A key that the memtable lacks is missing. */
export function showsAll(state: number): boolean {
  return (state & IS_ALL) !== 0;
}

/** Only a shard's worker changes its window, or the caller's thread while it has none. */
export class MemtableWindows {
  private readonly words: Int32Array;

  constructor(readonly memory = new SharedArrayBuffer(8 * MAX_OWNERS)) {
    this.words = new Int32Array(memory);
  }

  /** It leaves an open window as it is. */
  open(shard: Owner, root: number, isAll: boolean): void {
    const state = this.words[2 * shard];
    if (isOpen(state)) return;
    this.words[2 * shard + 1] = root;
    Atomics.store(this.words, 2 * shard, state | IS_OPEN | (isAll ? IS_ALL : 0));
  }

  /** An exchange, since later writes could pass a mere store. */
  shut(shard: Owner): void {
    const state = this.words[2 * shard];
    if (isOpen(state)) Atomics.exchange(this.words, 2 * shard, (state & -CHANGE) + CHANGE);
  }

  /** Comes before a read. */
  stateOf(shard: Owner): number {
    return Atomics.load(this.words, 2 * shard);
  }

  rootOf(shard: Owner): number {
    return this.words[2 * shard + 1];
  }

  /** Comes after a read. An exchange, since earlier reads could pass a mere load. */
  isStill(shard: Owner, state: number): boolean {
    return Atomics.compareExchange(this.words, 2 * shard, state, state) === state;
  }
}

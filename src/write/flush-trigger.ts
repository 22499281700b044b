import type { Family } from '../family.js';
import type { Store } from '../store.js';
import type { WriteAheadLog } from '../wal/write-ahead-log.js';

/** Reads search a memtable's range deletions on the heap. */
const MAX_RANGE_DELETIONS = 1024;
/** Without `maxTotalWalSize`, the logs may take so many times what the memtables could. */
const WAL_FACTOR = 4;
const MAX_PINNED_LOGS = 32;
/** Writers wait once logs that a flush is about to retire take the total so far past `maxTotalWalSize`. */
const WAL_OVERSHOOT = 1.5;

/** Says when memtables are to be sealed, and whose. */
export class FlushTrigger {
  /** The closed logs that memtables in use still need. */
  private pinnedLogs = 0;
  private pinnedBytes = 0;

  constructor(
    private readonly store: Store,
    private readonly wal: WriteAheadLog,
  ) {
    this.logsChanged();
  }

  /** How near the next seal is, which is due at 1. It is asked for every write. */
  fullness(): number {
    return Math.max(memtableFullness(this.store), this.walFullness());
  }

  get areLogsOverdue(): boolean {
    const limit = this.store.options.maxTotalWalSize;
    return limit !== null && this.wal.bytes - this.wal.carriedBytes >= WAL_OVERSHOOT * limit;
  }

  /** For when `fullness` has reached 1. */
  choose(): readonly Family[] {
    const { families, options, memtables, undecided } = this.store;
    // With no log, only a common flush keeps a batch whole. Undecided writes are copied to each new
    // log, and RocksDB must not meet them twice, so the older logs have to go.
    const isCommon = options.wal === 'none' || !undecided.isEmpty || memtables.isOversizedActive;
    if (isCommon || this.walFullness() >= 1) return families;
    const full = families.filter((family) => fullnessOf(family) >= 1);
    if (full.length > 0) return full;
    const bytesOf = (family: Family): number => family.active?.bytes ?? 0;
    const largestFirst = families.toSorted((a, b) => bytesOf(b) - bytesOf(a));
    let wanted = families.reduce((sum, family) => sum + bytesOf(family), 0) / 2;
    return largestFirst.filter((family) => {
      const isNeeded = wanted > 0;
      wanted -= bytesOf(family);
      return isNeeded;
    });
  }

  logsChanged(): void {
    const pinned = this.wal.closedLogsFrom(this.store.memtables.firstActiveLog);
    this.pinnedLogs = pinned.length;
    this.pinnedBytes = pinned.reduce((sum, log) => sum + log.size, 0);
  }

  private walFullness(): number {
    const { wal, store } = this;
    if (this.pinnedLogs >= MAX_PINNED_LOGS) return 1;
    const bytes = this.pinnedBytes + wal.currentSize - wal.carriedBytes;
    if (store.options.maxTotalWalSize !== null) return bytes / store.options.maxTotalWalSize;
    // One family's log is smaller than its memtable, unless it is full of transactions that were given up.
    if (store.families.length === 1 && !wal.hasHeldWrites) return 0;
    const capacity = store.families.reduce((sum, family) => sum + family.options.writeBufferSize, 0);
    return bytes / (WAL_FACTOR * Math.min(capacity, store.env.memory.largestMemtableBytes()));
  }
}

/** How near the memtables, each and together, are to a seal, which is due at 1. */
export function memtableFullness({ families, options, env, memtables }: Store): number {
  if (memtables.isOversizedActive) return 1;
  const largest = env.memory.largestMemtableBytes();
  let fullest = 0;
  let totalBytes = 0;
  for (let index = 0; index < families.length; index++) {
    fullest = Math.max(fullest, fullnessOf(families[index]));
    totalBytes += families[index].active?.bytes ?? 0;
  }
  return Math.max(fullest, totalBytes / Math.min(largest, options.totalWriteBufferSize ?? largest));
}

function fullnessOf({ active, options }: Family): number {
  if (active === undefined) return 0;
  const ofBytes = active.bytes / options.writeBufferSize;
  return active.tombstones === undefined
    ? ofBytes
    : Math.max(ofBytes, active.tombstones.all.length / MAX_RANGE_DELETIONS);
}

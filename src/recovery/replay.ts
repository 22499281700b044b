import { flushFamily, installFlush } from '../compaction/flush-family.js';
import { ShardhostError } from '../errors.js';
import { filePath } from '../file-names.js';
import { closeQuietly } from '../io/files.js';
import type { Store } from '../store.js';
import type { Writes } from '../transaction/undecided.js';
import { LogReader } from '../wal/log-reader.js';
import { memtableFullness } from '../write/flush-trigger.js';
import { type CheckedLog, parseBatch, SLICE_BYTES } from './log-history.js';

/**
 * Puts checked logs back into memtables, within the budget. What does not fit goes to tables that
 * the manifest learns of at the first flush, so that a crash in between replays nothing twice.
 */
export class Replay {
  hasSpilled = false;
  private hasHeldWrites = false;

  constructor(
    private readonly store: Store,
    private readonly pause: () => Promise<void>,
  ) {}

  async run({ number, goodBytes, hasHeldWrites }: CheckedLog): Promise<void> {
    const { env, logDirectory, manifest, memtables, undecided } = this.store;
    memtables.logNumber = number;
    this.hasHeldWrites ||= hasHeldWrites;
    if (goodBytes === 0) return;
    const isFlushed = (familyId: number): boolean =>
      number < (manifest.state.families.get(familyId)?.logNumber ?? 0);
    const path = filePath(logDirectory, 'log', number);
    const file = env.fs.open(path, 'read');
    try {
      const reader = new LogReader(file, number);
      for (let pauseAt = SLICE_BYTES; reader.recordEnd < goodBytes; ) {
        const record = reader.next();
        if (record === undefined)
          throw new ShardhostError('IO_ERROR', `log ${path} changed while it was read`);
        const batch = parseBatch(record);
        let sequence = batch.firstSequence;
        for (const writes of this.hasHeldWrites
          ? undecided.digest(batch, Boolean(manifest.state.requiredLog))
          : [batch]) {
          if (writes.count === 0) continue;
          while (!this.apply(writes, sequence, isFlushed)) await this.makeRoom(writes);
          sequence += writes.count;
          if (memtableFullness(this.store) >= 1) await this.spill();
        }
        if (reader.recordEnd >= pauseAt) {
          pauseAt = reader.recordEnd + SLICE_BYTES;
          await this.pause();
        }
      }
    } finally {
      closeQuietly(file);
    }
  }

  private apply(
    { entries, count }: Writes,
    firstSequence: number,
    isFlushed: (familyId: number) => boolean,
  ): boolean {
    const { store } = this;
    if (store.memtables.stage(entries, count, firstSequence, isFlushed) !== 'staged') return false;
    store.memtables.publish();
    store.lastSequence = Math.max(store.lastSequence, firstSequence + count - 1);
    return true;
  }

  private makeRoom({ entries, count }: Writes): Promise<void> {
    const { memtables } = this.store;
    return memtables.hasActive ? this.spill() : memtables.waitForRoom(entries, count);
  }

  private async spill(): Promise<void> {
    this.hasSpilled = true;
    this.store.memtables.seal();
    for (const family of this.store.families) {
      const count = family.sealed.length;
      if (count === 0) continue;
      const holds: (() => void)[] = [];
      try {
        const tables = await flushFamily(this.store, family, () => count, holds);
        if (tables === undefined) throw new ShardhostError('CLOSED', 'it closed while its log was replayed');
        installFlush(this.store, family, count, tables);
      } finally {
        for (const release of holds) release();
      }
    }
  }
}

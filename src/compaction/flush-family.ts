import type { Family } from '../family.js';
import type { TableMeta } from '../manifest/version-edit.js';
import type { Store } from '../store.js';

/**
 * Writes a family's oldest sealed memtables as one table for level 0. `count` is asked once a thread
 * is free, so that what was sealed in the meantime can go along. `undefined` means cancelled.
 */
export async function flushFamily(
  store: Store,
  family: Family,
  count: () => number,
  holds: (() => void)[],
): Promise<readonly TableMeta[] | undefined> {
  const result = await store.env.jobs.run('flush', () => ({
    ...store.jobBasis(family, [], 1, holds),
    memtables: family.sealed.slice(0, count()).map((memtable) => memtable.image()),
    runs: [],
    isBottom: false,
    epoch: 1 + family.tree.tables.reduce((highest, table) => Math.max(highest, table.meta.epoch), 0),
    targetFileSize: Number.POSITIVE_INFINITY,
    boundaries: [],
  }));
  return result?.tables;
}

/** Swaps `count` sealed memtables for the tables made from them. */
export function installFlush(
  store: Store,
  family: Family,
  count: number,
  tables: readonly TableMeta[],
): void {
  family.tree = family.tree.with(
    [],
    0,
    tables.map((meta) => store.tableOf(family, meta)),
  );
  family.releaseSealed(count);
  store.memtables.released();
  for (const { size } of tables) store.env.observer.wrote('flush', size);
}

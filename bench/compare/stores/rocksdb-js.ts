import { join } from 'node:path';
import type { Entry, Store, StoreSetup, StoreShard } from '../store.js';
import { groupCommit } from './group-commit.js';
import { loadPeer } from './peer-package.js';

const DEFAULT_WRITE_BUFFER_BYTES = 16 * 2 ** 20;

interface Writer {
  putSync(key: Buffer, value: Buffer): undefined;
}

interface Database extends Writer {
  getSync(key: Buffer): Buffer | undefined;
  transactionSync(write: (transaction: Writer) => void): undefined;
  getRange(options?: { start: Buffer; limit: number; fillCache: boolean }): Iterable<Entry>;
  syncWal(): Promise<void>;
  close(): void;
}

interface Exports {
  RocksDatabase: {
    config(options: Record<string, unknown>): void;
    open(path: string, options: Record<string, unknown>): Database;
  };
}

/** rocksdb-js has no synced write. A put waits for the next sync of the WAL instead, off the caller's thread. */
function syncedPut(db: Database): StoreShard['put'] {
  const commit = groupCommit(() => db.syncWal());
  return (key, value) => {
    db.putSync(key, value);
    return commit();
  };
}

/** With `stalls` the write buffer limit holds, but a writer can hang. Without, it is only advice. */
export function openRocksdbJs(
  { dir, shardCount, budgetBytes, syncsPuts }: StoreSetup,
  { stalls }: { stalls: boolean },
): Store {
  const { RocksDatabase } = loadPeer<Exports>('@harperfast/rocksdb-js');
  RocksDatabase.config({
    blockCacheSize: budgetBytes,
    writeBufferManagerSize: budgetBytes / 2,
    writeBufferManagerCostToCache: true,
    writeBufferManagerAllowStall: stalls,
    writeBufferManagerFlushPolicy: 'largestAcrossDBs',
    // One transaction at a time needs no lock table, which would take 2.5 MiB for each database.
    occValidation: 'serial',
  });
  const databases: Database[] = [];
  return {
    async createShard(name: string): Promise<StoreShard> {
      const db = RocksDatabase.open(join(dir, name), {
        keyEncoding: 'binary',
        encoding: 'binary',
        compression: 'lz4',
        bloomFilterBitsPerKey: 10,
        // Two buffers must fit in the limit, or writers would stall at every flush.
        writeBufferSize: Math.min(DEFAULT_WRITE_BUFFER_BYTES, budgetBytes / 4),
        // Every database holds at least one block, and at the default size many would fill the budget.
        ...(shardCount > 64 && { arenaBlockSize: 16 * 1024 }),
      });
      databases.push(db);
      return {
        put: syncsPuts ? syncedPut(db) : (key, value) => db.putSync(key, value),
        get: (key) => db.getSync(key),
        batch: (entries) =>
          db.transactionSync((transaction) => {
            for (const { key, value } of entries) transaction.putSync(key, value);
          }),
        async scan(visit) {
          for (const { key, value } of db.getRange()) visit(key, value);
        },
        scanFrom(start, limit, visit) {
          for (const { key, value } of db.getRange({ start, limit, fillCache: true })) visit(key, value);
        },
      };
    },
    async close(): Promise<void> {
      for (const db of databases) db.close();
    },
  };
}

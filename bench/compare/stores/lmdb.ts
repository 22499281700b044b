import { join } from 'node:path';
import type { Entry, Store, StoreSetup, StoreShard } from '../store.js';
import { loadPeer } from './peer-package.js';

interface Database {
  put(key: Buffer, value: Buffer): Promise<void>;
  getBinary(key: Buffer): Buffer | undefined;
  transactionSync(write: () => void): undefined;
  getRange(options?: { start: Buffer; limit: number }): Iterable<Entry>;
  close(): Promise<void>;
}

interface Exports {
  open(path: string, options: Record<string, unknown>): Database;
}

/** Address space only. It spares lmdb from mapping the file anew as it grows. */
const MAP_BYTES = 2 ** 33;

/** lmdb takes no budget: its cache is the system's, and holds all the data that fits in memory. */
export function openLmdb({ dir, syncsPuts }: StoreSetup): Store {
  const { open } = loadPeer<Exports>('lmdb');
  const databases: Database[] = [];
  return {
    async createShard(name: string): Promise<StoreShard> {
      const db = open(join(dir, name), {
        keyEncoding: 'binary',
        encoding: 'binary',
        mapSize: MAP_BYTES,
        noMemInit: true,
        // Like an unsynced WAL, such a commit outlives the process but not a power cut.
        noSync: !syncsPuts,
        useWritemap: !syncsPuts,
        // With it, a put would finish before its sync.
        overlappingSync: false,
      });
      databases.push(db);
      return {
        put: (key, value) => db.put(key, value),
        get: (key) => db.getBinary(key),
        // For one batch at a time, this beats a hand-off to the writing thread.
        batch: (entries) =>
          db.transactionSync(() => {
            for (const { key, value } of entries) void db.put(key, value);
          }),
        async scan(visit) {
          for (const { key, value } of db.getRange()) visit(key, value);
        },
        scanFrom(start, limit, visit) {
          for (const { key, value } of db.getRange({ start, limit })) visit(key, value);
        },
      };
    },
    async close(): Promise<void> {
      await Promise.all(databases.map((db) => db.close()));
    },
  };
}

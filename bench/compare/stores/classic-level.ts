import { join } from 'node:path';
import type { Store, StoreSetup, StoreShard } from '../store.js';
import { groupCommit } from './group-commit.js';
import { type LevelIterator, SCAN_STEP_ENTRIES, scanAtOnce, scanInSteps } from './level-scan.js';
import { loadPeer } from './peer-package.js';

interface Database {
  open(): Promise<void>;
  put(key: Buffer, value: Buffer): Promise<void>;
  getSync(key: Buffer): Buffer | undefined;
  batch(): { put(key: Buffer, value: Buffer): void; write(options?: { sync: boolean }): Promise<void> };
  iterator(options: Record<string, unknown>): LevelIterator;
  close(): Promise<void>;
}

interface Exports {
  ClassicLevel: new (path: string, options: Record<string, unknown>) => Database;
}

/** A synced `put` holds a thread of the pool, so few could share a sync. A batch of those waiting needs one. */
function syncedPut(db: Database): StoreShard['put'] {
  let waiting = db.batch();
  const commit = groupCommit(() => {
    const batch = waiting;
    waiting = db.batch();
    return batch.write({ sync: true });
  });
  return (key, value) => {
    waiting.put(key, value);
    return commit();
  };
}

export function openClassicLevel({ dir, shardCount, budgetBytes, syncsPuts }: StoreSetup): Store {
  const { ClassicLevel } = loadPeer<Exports>('classic-level');
  const sliceBytes = budgetBytes / shardCount;
  const databases: Database[] = [];
  return {
    async createShard(name: string): Promise<StoreShard> {
      const db = new ClassicLevel(join(dir, name), {
        keyEncoding: 'buffer',
        valueEncoding: 'buffer',
        cacheSize: Math.floor(sliceBytes / 2),
        // LevelDB holds up to two write buffers: the active one and the one being flushed.
        writeBufferSize: Math.floor(sliceBytes / 4),
      });
      databases.push(db);
      await db.open();
      return {
        put: syncsPuts ? syncedPut(db) : (key, value) => db.put(key, value),
        get: (key) => db.getSync(key),
        batch(entries) {
          const batch = db.batch();
          for (const { key, value } of entries) batch.put(key, value);
          return batch.write();
        },
        // By default a step would end after 16 KiB.
        scan: (visit) => scanInSteps(db.iterator({ highWaterMarkBytes: SCAN_STEP_ENTRIES * 1024 }), visit),
        // By default an iterator would keep the popular ranges out of the cache.
        scanFrom: (gte, limit, visit) => scanAtOnce(db.iterator({ gte, limit, fillCache: true }), visit),
      };
    },
    async close(): Promise<void> {
      await Promise.all(databases.map((db) => db.close()));
    },
  };
}

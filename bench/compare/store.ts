import type { Host } from '../../shards/index.js';

export interface Entry {
  readonly key: Buffer;
  readonly value: Buffer;
}

/**
 * One database. A synchronous store returns no promise, and so pays for none. The bytes passed in are
 * borrowed until the call has finished.
 */
export interface StoreShard {
  put(key: Buffer, value: Buffer): Promise<void> | undefined;
  get(key: Buffer): Promise<Buffer | undefined> | Buffer | undefined;
  batch(entries: readonly Entry[]): Promise<unknown> | undefined;
  /** Visits every entry in key order. */
  scan(visit: (key: Buffer, value: Buffer) => void): Promise<void>;
  /** Visits the first `limit` entries at or after `start`, in key order. They are few. */
  scanFrom(start: Buffer, limit: number, visit: (key: Buffer, value: Buffer) => void): Promise<void> | void;
}

export interface Store {
  /** Only shardhost has these two. `reopen` closes the host, and gives the milliseconds that opening it again takes. */
  readonly host?: Host;
  reopen?(): Promise<number>;
  createShard(name: string): Promise<StoreShard>;
  close(): Promise<void>;
}

export interface StoreSetup {
  readonly dir: string;
  readonly shardCount: number;
  /** For cached blocks and write buffers together. Write buffers may take half of it. */
  readonly budgetBytes: number;
  /** A put finishes only once it has been synced to disk. */
  readonly syncsPuts: boolean;
}

export type OpenStore = (setup: StoreSetup) => Promise<Store>;

export function hostOf({ host }: Store): Host {
  if (host === undefined) throw new Error('Only shardhost can run this workload.');
  return host;
}

import type { SyncGate } from '../../../src/io/node-file-system.js';

export interface StoreOptions {
  /** How long a call goes on trying without progress, or waits for another process's lock. */
  readonly retryForMs?: number;
  /** For `file://`: the host's gate, so that the store's syncs count among the host's. */
  readonly syncGate?: SyncGate;
}

export const DEFAULT_RETRY_FOR_MS = 30_000;

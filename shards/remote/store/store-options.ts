import type { SyncGate } from '../../../src/io/node-file-system.js';

export interface StoreOptions {
  /** How long a request is tried again after it first fails, or another process's lock is waited for. */
  readonly retryForMs?: number;
  /** For `s3://`: how long a connection may take to open. */
  readonly connectTimeoutMs?: number;
  /** For `s3://`: how long a connection, or a source of credentials, may stay silent. */
  readonly idleTimeoutMs?: number;
  /** For `file://`: the host's gate, so that the store's syncs count among the host's. */
  readonly syncGate?: SyncGate;
}

export const DEFAULT_RETRY_FOR_MS = 30_000;
export const DEFAULT_CONNECT_TIMEOUT_MS = 5000;
export const DEFAULT_IDLE_TIMEOUT_MS = 10_000;

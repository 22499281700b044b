export type { HostConfigInput, TuningInput } from '../config/host-config.js';
export type { FamilyOptionsInput, ShardOptionsInput } from '../config/shard-schema.js';
export { type ErrorCode, ShardhostError } from '../src/errors.js';
export type { MergeFunction } from '../src/merge/load-operator.js';
export type { Encoding } from './api/encodings.js';
export { type Host, openHost } from './api/host.js';
export type {
  AdoptOptions,
  BackupResult,
  BackupSummary,
  PruneResult,
  ReleaseResult,
  RestoreOptions,
  RestoreResult,
  TransferOptions,
  TransferProgress,
} from './api/remote-types.js';
export type { HostStats, ResourceStats, ShardStats } from './api/stats.js';
export type {
  BatchOperation,
  Encodings,
  Family,
  HostBatchOperation,
  HostBatchOptions,
  IteratorOptions,
  Keyspace,
  ReadOptions,
  Shard,
  ShardIterator,
  Snapshot,
  Transaction,
  TransactionKeyspace,
  TransactionOptions,
  WriteOptions,
} from './api/types.js';
export type { StallReason } from './transport/protocol.js';

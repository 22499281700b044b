import { COMPRESSED_TIER, cacheLimitOf } from '../../resource/block-cache/cache-tier.js';
import { Field, HOST, type Ledger, type Owner, Tally } from '../../resource/ledger.js';
import type { FamilySummary } from '../../src/engine.js';
import { type ErrorCode, toErrorData } from '../../src/errors.js';
import type { HostCore } from '../caller/host-core.js';
import type { ShardEntry } from '../caller/shard-entry.js';
import type { CoordinatorReport, MemoryUse } from '../coordinator/coordinator.js';
import type { ShardReport, StallReason } from '../transport/protocol.js';
import { treeFigures } from '../tree-figures.js';

/** Sizes are bytes, and rates bytes a second. `Limit` is `null` where none is set. */
export interface ResourceStats<Limit = number | null> {
  /** `used` includes `memtableCharge`. */
  readonly blockCache: {
    readonly capacity: Limit;
    readonly used: number;
    readonly memtableCharge: number;
    readonly hits: number;
    readonly misses: number;
    /** The second tier, beside `capacity`. It is asked only for data blocks that miss the first. */
    readonly compressed: {
      readonly capacity: Limit;
      readonly used: number;
      readonly hits: number;
      readonly misses: number;
    };
  };
  /** `active` still takes writes, and the rest of `used` is being flushed. `overflow` lies outside the limit. */
  readonly writeBufferManager: {
    readonly limit: Limit;
    readonly used: number;
    readonly active: number;
    readonly overflow: number;
  };
  readonly compactionPool: { readonly threads: Limit; readonly running: number; readonly queued: number };
  readonly compactionIo: { readonly rate: number | null; readonly bytes: number };
  readonly deletion: { readonly rate: Limit; readonly pendingBytes: number; readonly deletedBytes: number };
  /** `used` includes trash. `reserved` is kept free for running compactions. */
  readonly disk: { readonly limit: number | null; readonly used: number; readonly reserved: number };
  readonly openFiles: { readonly limit: Limit; readonly used: number };
}

export interface ShardStats {
  readonly group: string | null;
  /** Whether its engine is open. An idle shard's may be closed. */
  readonly open: boolean;
  /** Within the write buffer. `overflowBytes` lie outside it. */
  readonly memtableBytes: number;
  readonly overflowBytes: number;
  readonly cacheBytes: number;
  readonly cacheHits: number;
  readonly cacheMisses: number;
  readonly compressedCacheBytes: number;
  readonly compressedCacheHits: number;
  readonly compressedCacheMisses: number;
  /** Data blocks that its users' reads fetched from table files. */
  readonly blockReads: number;
  /** Its tables, logs and manifest, as far as they are on the disk. */
  readonly diskBytes: number;
  /** Its tables that are in the remote. `levels` counts them too. */
  readonly remoteBytes: number;
  readonly trashBytes: number;
  readonly openFiles: number;
  readonly iterators: number;
  readonly snapshots: number;
  /** Open or prepared. Their writes and locks take `transactionBytes`, which count in `overflowBytes`. */
  readonly transactions: number;
  readonly transactionBytes: number;
  /** These two are known only while it is open. */
  readonly walBytes: number;
  readonly families: Readonly<Record<string, Omit<FamilySummary, 'name'>>>;
  /** Calls without an answer yet. */
  readonly pendingCalls: number;
  readonly runningJobs: number;
  readonly queuedJobs: number;
  /** By its users, by its flushes and by its compactions. */
  readonly writtenBytes: number;
  readonly flushes: number;
  readonly flushedBytes: number;
  readonly compactions: number;
  readonly compactedBytes: number;
  readonly levels: readonly { readonly files: number; readonly bytes: number }[];
  readonly stall: null | { readonly reason: StallReason; readonly ms: number };
  /** All of its waiting so far, by reason. */
  readonly stalledMs: Readonly<Partial<Record<StallReason, number>>>;
  readonly error: null | { readonly code: ErrorCode; readonly message: string };
}

/** Plain JSON. Counters and peaks run from the opening of the host. */
export interface HostStats {
  readonly resources: ResourceStats<number> & {
    readonly blockCache: { readonly pinned: number; readonly peak: number };
    readonly writeBufferManager: { readonly peak: number };
    readonly compactionPool: { readonly peak: number };
  };
  readonly groups: Readonly<Record<string, { readonly resources: ResourceStats }>>;
  readonly shards: Readonly<Record<string, ShardStats>>;
}

const NOT_SERVED: ShardReport = {
  isOpen: false,
  overflowBytes: 0,
  transactions: 0,
  transactionBytes: 0,
  families: [],
  tree: undefined,
  logBytes: 0,
  stall: null,
  stalledMs: {},
  error: null,
};

export async function gatherStats({ threads, registry, ledger }: HostCore): Promise<HostStats> {
  await threads.vacated();
  const workers = await threads.askWorkers((worker) => worker.call('report'));
  const coordinator = await threads.coordinator.call('report');
  const reports = new Map(workers.flatMap((worker) => worker.shards));
  const entries = [...registry.shards.values()].filter((entry) => entry.state === 'live');
  const shards = entries.map((entry) =>
    shardStats(ledger, entry, reports.get(entry.owner) ?? NOT_SERVED, coordinator),
  );
  const host = poolStats(ledger, HOST, shards, coordinator) as ResourceStats<number>;
  const groups = [...registry.groups].map(([name, row]) => {
    const members = shards.filter((_, index) => entries[index].spec.parent === row);
    return [name, { resources: poolStats(ledger, row, members, coordinator) }];
  });
  return {
    resources: {
      ...host,
      blockCache: {
        ...host.blockCache,
        pinned: workers.reduce((sum, worker) => sum + worker.pinnedBytes, 0),
        peak: ledger.get(HOST, Field.peakCacheBytes),
      },
      writeBufferManager: { ...host.writeBufferManager, peak: ledger.get(HOST, Field.peakMemtableBytes) },
      compactionPool: { ...host.compactionPool, peak: coordinator.peakThreads },
    },
    groups: Object.fromEntries(groups),
    shards: Object.fromEntries(entries.map((entry, index) => [entry.name, shards[index]])),
  };
}

function shardStats(
  ledger: Ledger,
  entry: ShardEntry,
  report: ShardReport,
  { jobs }: CoordinatorReport,
): ShardStats {
  const { owner, spec } = entry;
  return {
    group: spec.parent === HOST ? null : spec.options.group,
    open: report.isOpen,
    memtableBytes: ledger.get(owner, Field.memtableBytes),
    overflowBytes: report.overflowBytes + report.transactionBytes,
    cacheBytes: ledger.get(owner, Field.cacheBytes),
    cacheHits: ledger.get(owner, Field.cacheHits),
    cacheMisses: ledger.get(owner, Field.cacheMisses),
    compressedCacheBytes: ledger.get(owner, Field.compressedBytes),
    compressedCacheHits: ledger.get(owner, Field.compressedHits),
    compressedCacheMisses: ledger.get(owner, Field.compressedMisses),
    blockReads: ledger.get(owner, Field.blockReads),
    diskBytes: ledger.tally(owner, Tally.liveBytes),
    remoteBytes: ledger.get(owner, Field.remoteBytes),
    trashBytes: ledger.tally(owner, Tally.trashBytes),
    openFiles: ledger.tally(owner, Tally.openFiles),
    iterators: entry.iterators,
    snapshots: entry.snapshots,
    transactions: report.transactions,
    transactionBytes: report.transactionBytes,
    walBytes: report.logBytes,
    families: Object.fromEntries(report.families.map(({ name, ...summary }) => [name, summary])),
    pendingCalls: entry.load.calls,
    runningJobs: jobs.get(owner)?.running ?? 0,
    queuedJobs: jobs.get(owner)?.queued ?? 0,
    writtenBytes: ledger.get(owner, Field.writtenBytes),
    ...(report.tree ?? treeFigures(ledger, owner)),
    stall: report.stall,
    stalledMs: { ...report.stalledMs },
    error: fenceOf(entry) ?? report.error ?? spec.damage ?? null,
  };
}

function fenceOf(entry: ShardEntry): ShardStats['error'] {
  return entry.fence ? toErrorData(entry.error(entry.fence.code, entry.fence.message)) : null;
}

function poolStats(
  ledger: Ledger,
  row: Owner,
  members: readonly ShardStats[],
  report: CoordinatorReport,
): ResourceStats {
  const ifSet = (value: number): number | null => (Number.isFinite(value) ? value : null);
  const limit = (field: Field): number | null => ifSet(ledger.get(row, field));
  const sum = (key: `${'cache' | 'compressedCache'}${'Hits' | 'Misses'}` | 'overflowBytes'): number =>
    members.reduce((total, shard) => total + shard[key], 0);
  const none: MemoryUse = { cacheBytes: 0, memtableBytes: 0, activeBytes: 0 };
  const { cacheBytes, memtableBytes, activeBytes } = report.memory.get(row) ?? none;
  const memtableCharge = ledger.get(row, Field.chargesMemtables) * memtableBytes;
  const trashBytes = ledger.tally(row, Tally.trashBytes);
  return {
    blockCache: {
      capacity: limit(Field.cacheLimit),
      used: cacheBytes + memtableCharge,
      memtableCharge,
      // The row itself has the counts of its dropped shards.
      hits: ledger.get(row, Field.cacheHits) + sum('cacheHits'),
      misses: ledger.get(row, Field.cacheMisses) + sum('cacheMisses'),
      compressed: {
        capacity: ifSet(cacheLimitOf(ledger, COMPRESSED_TIER, row)),
        used: ledger.get(row, Field.compressedBytes),
        hits: ledger.get(row, Field.compressedHits) + sum('compressedCacheHits'),
        misses: ledger.get(row, Field.compressedMisses) + sum('compressedCacheMisses'),
      },
    },
    writeBufferManager: {
      limit: limit(Field.writeBufferLimit),
      used: memtableBytes,
      active: activeBytes,
      overflow: sum('overflowBytes'),
    },
    compactionPool: { threads: limit(Field.threadLimit), running: 0, queued: 0, ...report.jobs.get(row) },
    compactionIo: { rate: limit(Field.ioRate), bytes: ledger.get(row, Field.ioBytes) },
    deletion: {
      rate: limit(Field.deletionRate),
      pendingBytes: trashBytes,
      deletedBytes: ledger.get(row, Field.deletedBytes),
    },
    disk: {
      limit: limit(Field.diskLimit),
      used: ledger.tally(row, Tally.liveBytes) + trashBytes,
      reserved: ledger.tally(row, Tally.reservedDiskBytes),
    },
    openFiles: { limit: limit(Field.openFilesLimit), used: ledger.tally(row, Tally.openFiles) },
  };
}

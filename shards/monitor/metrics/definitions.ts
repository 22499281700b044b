import type { HostStats, ResourceStats, ShardStats } from '../../api/stats.js';
import { type Counts, reasonsOf } from '../shard-counters.js';
import { sumLevels } from '../shard-digest.js';

/** One value, or one for each value of the metric's label. Null leaves the series out. */
export type Reading = number | null | readonly (readonly [string, number])[];

/** A name that ends in `_total` is a counter's, and any other a gauge's. */
export type Metric<Source> = readonly [
  name: string,
  help: string,
  read: (source: Source) => Reading,
  label?: string,
];

function byLevel<Level>(levels: readonly Level[], amount: (level: Level) => number): Reading {
  return levels.map((level, index) => [String(index), amount(level)] as const);
}

function tally(values: readonly (string | undefined)[]): Reading {
  const counts = new Map<string, number>();
  for (const value of values) if (value !== undefined) counts.set(value, (counts.get(value) ?? 0) + 1);
  return [...counts];
}

/** For the host and for each group. */
export const RESOURCE_METRICS: readonly Metric<ResourceStats>[] = [
  ['block_cache_limit_bytes', 'Capacity of the block cache.', (r) => r.blockCache.capacity],
  ['block_cache_used_bytes', 'Cached blocks and charged memtables.', (r) => r.blockCache.used],
  ['block_cache_memtable_bytes', 'Memtables charged to the cache.', (r) => r.blockCache.memtableCharge],
  [
    'compressed_cache_limit_bytes',
    'Capacity of the compressed tier.',
    (r) => r.blockCache.compressed.capacity,
  ],
  ['compressed_cache_used_bytes', 'Blocks in the compressed tier.', (r) => r.blockCache.compressed.used],
  ['write_buffer_limit_bytes', 'Limit on all memtables.', (r) => r.writeBufferManager.limit],
  ['write_buffer_used_bytes', 'Memtables within the limit.', (r) => r.writeBufferManager.used],
  ['write_buffer_active_bytes', 'Memtables that still take writes.', (r) => r.writeBufferManager.active],
  ['write_buffer_overflow_bytes', 'Memory outside the limit.', (r) => r.writeBufferManager.overflow],
  ['compaction_pool_threads', 'Jobs that may run at once.', (r) => r.compactionPool.threads],
  ['compaction_pool_running_jobs', 'Flushes and compactions running.', (r) => r.compactionPool.running],
  ['compaction_pool_queued_jobs', 'Flushes and compactions waiting.', (r) => r.compactionPool.queued],
  ['compaction_io_limit_bytes_per_second', 'Limit on what jobs write.', (r) => r.compactionIo.rate],
  ['compaction_io_bytes_total', 'Table bytes written by jobs.', (r) => r.compactionIo.bytes],
  ['deletion_limit_bytes_per_second', 'Pace of deletion.', (r) => r.deletion.rate],
  ['deletion_pending_bytes', 'Trash that waits to be deleted.', (r) => r.deletion.pendingBytes],
  ['deletion_bytes_total', 'Trash deleted.', (r) => r.deletion.deletedBytes],
  ['disk_limit_bytes', 'Limit on disk space.', (r) => r.disk.limit],
  ['disk_used_bytes', 'Tables, logs, manifests and trash.', (r) => r.disk.used],
  ['disk_reserved_bytes', 'Space kept free for running compactions.', (r) => r.disk.reserved],
  ['open_files_limit', 'Limit on file descriptors.', (r) => r.openFiles.limit],
  ['open_files', 'File descriptors in use.', (r) => r.openFiles.used],
];

/** For the host, as sums that do not fall, and for each reported shard. */
export const COUNT_METRICS: readonly Metric<Counts>[] = [
  ['written_bytes_total', 'Bytes written by users.', (c) => c.writtenBytes],
  ['flushes_total', 'Flushes finished.', (c) => c.flushes],
  ['flushed_bytes_total', 'Bytes written by flushes.', (c) => c.flushedBytes],
  ['compactions_total', 'Compactions finished.', (c) => c.compactions],
  ['compacted_bytes_total', 'Bytes written by compactions.', (c) => c.compactedBytes],
  ['block_reads_total', 'Data blocks that reads fetched from files.', (c) => c.blockReads],
  [
    'stall_seconds_total',
    'Time spent waiting, by reason.',
    (c) => reasonsOf(c.stalledMs).map(([reason, ms]) => [reason, ms / 1000] as const),
    'reason',
  ],
];

/** A group's hits would fall when a shard leaves it, so only the host has these. */
export const CACHE_METRICS: readonly Metric<HostStats['resources']['blockCache']>[] = [
  ['block_cache_pinned_bytes', 'Cached blocks that are in use.', (cache) => cache.pinned],
  ['block_cache_hits_total', 'Lookups that found their block.', (cache) => cache.hits],
  ['block_cache_misses_total', 'Lookups that did not.', (cache) => cache.misses],
  ['compressed_cache_hits_total', 'Hits in the compressed tier.', (cache) => cache.compressed.hits],
  ['compressed_cache_misses_total', 'Misses in the compressed tier.', (cache) => cache.compressed.misses],
];

/** Over all shards, reported or not. */
export const CENSUS_METRICS: readonly Metric<readonly ShardStats[]>[] = [
  ['shards', 'Shards of the host.', (all) => all.length],
  ['shards_open', 'Shards whose engine is open.', (all) => all.filter(({ open }) => open).length],
  ['shards_stalled', 'Shards that wait now.', (all) => all.filter(({ stall }) => stall !== null).length],
  ['shards_failing', 'Shards with an error.', (all) => all.filter(({ error }) => error !== null).length],
  [
    'shards_failing_by_code',
    'Shards with an error, by its code.',
    (all) => tally(all.map(({ error }) => error?.code)),
    'code',
  ],
  ['pending_calls', 'Calls without an answer yet.', (all) => all.reduce((sum, s) => sum + s.pendingCalls, 0)],
  [
    'level_bytes',
    'Size of the tables in a level.',
    (all) => byLevel(sumLevels(all), (l) => l.bytes),
    'level',
  ],
  ['level_files', 'Tables in a level.', (all) => byLevel(sumLevels(all), (l) => l.files), 'level'],
];

/** For each reported shard. */
export const SHARD_METRICS: readonly Metric<ShardStats>[] = [
  ...COUNT_METRICS,
  ['block_cache_hits_total', 'Lookups that found their block.', (s) => s.cacheHits],
  ['block_cache_misses_total', 'Lookups that did not.', (s) => s.cacheMisses],
  ['block_cache_bytes', 'Its cached blocks.', (s) => s.cacheBytes],
  ['memtable_bytes', 'Its memtables, within the write buffer.', (s) => s.memtableBytes],
  ['disk_bytes', 'Its tables, logs and manifest.', (s) => s.diskBytes],
  ['remote_bytes', 'Its tables that are in the remote.', (s) => s.remoteBytes],
  ['level0_files', 'Its tables in level 0.', (s) => s.levels.at(0)?.files ?? 0],
  ['pending_calls', 'Its calls without an answer yet.', (s) => s.pendingCalls],
  ['iterators', 'Its open iterators.', (s) => s.iterators],
  ['snapshots', 'Its open snapshots.', (s) => s.snapshots],
  ['failing', '1 while it has an error.', (s) => Number(s.error !== null)],
];

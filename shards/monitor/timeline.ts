import type { HostStats } from '../api/stats.js';
import { type ByReason, type Counts, reasonsOf, ShardCounters } from './shard-counters.js';
import { digestShards, type ShardDigest, sumLevels } from './shard-digest.js';

export const MAX_POINTS = 360;
/** Limiters work in steps, so over a shorter time a rate would say little. */
const RATE_WINDOW_MS = 1000;

type Resources = HostStats['resources'];

const GAUGES = {
  cacheBytes: ({ blockCache }) => blockCache.used,
  memtableChargeBytes: ({ blockCache }) => blockCache.memtableCharge,
  compressedCacheBytes: ({ blockCache }) => blockCache.compressed.used,
  writeBufferBytes: ({ writeBufferManager }) => writeBufferManager.used,
  overflowBytes: ({ writeBufferManager }) => writeBufferManager.overflow,
  runningJobs: ({ compactionPool }) => compactionPool.running,
  queuedJobs: ({ compactionPool }) => compactionPool.queued,
  diskBytes: ({ disk }) => disk.used,
  trashBytes: ({ deletion }) => deletion.pendingBytes,
  openFiles: ({ openFiles }) => openFiles.used,
} as const satisfies Record<string, (resources: Resources) => number>;

const LIMITS = {
  blockCache: ({ blockCache }) => blockCache.capacity,
  compressedCache: ({ blockCache }) => blockCache.compressed.capacity,
  writeBuffer: ({ writeBufferManager }) => writeBufferManager.limit,
  compactionPool: ({ compactionPool }) => compactionPool.threads,
  compactionIo: ({ compactionIo }) => compactionIo.rate,
  deletion: ({ deletion }) => deletion.rate,
  disk: ({ disk }) => disk.limit,
  openFiles: ({ openFiles }) => openFiles.limit,
} as const satisfies Record<string, (resources: Resources) => number | null>;

type Gauges = Readonly<Record<keyof typeof GAUGES, number>>;
export type LimitName = keyof typeof LIMITS;

interface State {
  readonly atMs: number;
  /** The highest of the samples that the point stands for. */
  readonly gauges: Gauges;
  readonly limits: Readonly<Record<LimitName, number | null>>;
  readonly levelBytes: readonly number[];
}

interface Sample extends State {
  readonly resources: Resources;
  readonly counts: Counts;
  readonly shardCount: number;
}

export interface TimelinePoint extends State {
  /** Bytes a second, over the last second or since the point before. Null at the first point. */
  readonly rates: Readonly<Record<'written' | 'compactionIo' | 'deleted', number>> | null;
  /** Null while nothing was looked up. */
  readonly cacheHitRatio: number | null;
  /** How many shards were waiting, on average over the same time. */
  readonly stalledShards: ByReason;
}

/** A host over time. Plain JSON, of a bounded size. */
export interface Timeline {
  readonly points: readonly TimelinePoint[];
  /** At the last point. */
  readonly shards: ShardDigest;
}

function mapValues<Key extends string, From, To>(
  record: Readonly<Record<Key, From>>,
  convert: (value: From, key: Key) => To,
): Record<Key, To> {
  const entries = Object.entries(record) as [Key, From][];
  return Object.fromEntries(entries.map(([key, value]) => [key, convert(value, key)])) as Record<Key, To>;
}

function merge(earlier: Sample, later: Sample): Sample {
  return { ...later, gauges: mapValues(later.gauges, (value, key) => Math.max(value, earlier.gauges[key])) };
}

function stalledShards(start: Sample, now: Sample): ByReason {
  const waits = reasonsOf(now.counts.stalledMs).map(
    ([reason, ms]) => [reason, ms - (start.counts.stalledMs[reason] ?? 0)] as const,
  );
  // Workers read their clocks a little before a sample is stamped, so more can seem to wait than there are.
  const leastSpanMs = waits.reduce((sum, [, ms]) => sum + ms, 0) / Math.max(1, now.shardCount);
  const spanMs = Math.max(now.atMs - start.atMs, leastSpanMs);
  return Object.fromEntries(waits.map(([reason, ms]) => [reason, ms / spanMs]));
}

function pointOf(now: Sample, index: number, samples: readonly Sample[]): TimelinePoint {
  const { resources, counts, shardCount, ...state } = now;
  if (index === 0) return { ...state, rates: null, cacheHitRatio: null, stalledShards: {} };
  const start = samples.findLast(({ atMs }) => now.atMs - atMs >= RATE_WINDOW_MS) ?? samples[0];
  const grown = (counter: (sample: Sample) => number): number => counter(now) - counter(start);
  const rate = (counter: (sample: Sample) => number): number =>
    (1000 * grown(counter)) / Math.max(RATE_WINDOW_MS, now.atMs - start.atMs);
  const hits = grown((sample) => sample.resources.blockCache.hits);
  const lookups = hits + grown((sample) => sample.resources.blockCache.misses);
  return {
    ...state,
    rates: {
      written: rate((sample) => sample.counts.writtenBytes),
      compactionIo: rate((sample) => sample.resources.compactionIo.bytes),
      deleted: rate((sample) => sample.resources.deletion.deletedBytes),
    },
    cacheHitRatio: lookups > 0 ? hits / lookups : null,
    stalledShards: stalledShards(start, now),
  };
}

/** Turns successive `host.stats()` into a timeline. The longer it runs, the more samples share a point. */
export class TimelineSampler {
  private samples: Sample[] = [];
  /** A point takes in further samples until it lies this far from the one before. */
  private stepMs = 0;
  private shards: HostStats['shards'] = {};
  private readonly counters = new ShardCounters();

  /** Samples older than `keepMs` are forgotten. */
  constructor(private readonly keepMs: number = Number.POSITIVE_INFINITY) {}

  /** `atMs` is on the clock of the run's phases and series, and must not go back. */
  add(atMs: number, stats: HostStats): void {
    const { resources, shards } = stats;
    const sample: Sample = {
      atMs,
      resources,
      gauges: mapValues(GAUGES, (read) => read(resources)),
      limits: mapValues(LIMITS, (read) => read(resources)),
      levelBytes: sumLevels(Object.values(shards)).map(({ bytes }) => bytes),
      counts: this.counters.add(stats),
      shardCount: Object.keys(shards).length,
    };
    this.shards = shards;
    this.samples = this.samples.filter((kept) => atMs - kept.atMs <= this.keepMs);
    const [last, before] = [this.samples.at(-1), this.samples.at(-2)];
    if (last && (last.atMs >= atMs || (before && last.atMs - before.atMs < this.stepMs)))
      this.samples.splice(-1, 1, merge(last, sample));
    else this.samples.push(sample);
    if (this.samples.length > MAX_POINTS) this.halve();
  }

  timeline(): Timeline {
    return { points: this.samples.map(pointOf), shards: digestShards(this.shards) };
  }

  /** There is an odd number of samples, so the first and the last both stay. */
  private halve(): void {
    const { samples } = this;
    this.samples = samples.flatMap((sample, index) => {
      if (index % 2 === 1) return [];
      return index === 0 ? sample : merge(samples[index - 1], sample);
    });
    this.stepMs = (samples[samples.length - 1].atMs - samples[0].atMs) / this.samples.length;
  }
}

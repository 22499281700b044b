import { setTimeout as sleep } from 'node:timers/promises';
import {
  type FamilyOptionsInput,
  type Host,
  openHost,
  type Shard,
  type ShardStats,
} from '../../shards/index.js';
import { Random, scatter } from '../common/random.js';
import { ValuePool } from '../common/value-pool.js';

// One shard is loaded in scattered order and then overwritten at random. Only the later overwrites count.

const KIB = 1024;
const VALUE_BYTES = 100;
/** About what an entry takes in a table. It sizes the cache and FIFO's limit before there are any. */
export const STORED_ENTRY_BYTES = 72;
/** The default sizes, divided by 256. */
const SIZES = { writeBufferSize: 128 * KIB, targetFileSize: 64 * KIB, levelBaseSize: 256 * KIB };
/** A little under a memtable. After each burst, the writer lets compaction catch up. */
const BURST_WRITES = 800;
const BATCH_WRITES = 100;
/** In multiples of the number of keys. */
const WARM_UP_WRITES = 0.3;
/** Under FIFO, gets ask for the keys of this share of a load's worth of writes, which are still there. */
const RECENT_SHARE = 0.8;

export interface Trial {
  readonly keys: number;
  readonly compaction: NonNullable<FamilyOptionsInput['compaction']>;
  readonly bloomBitsPerKey: number;
  readonly getsPerBurst: number;
  /** The overwrites that count, in multiples of the number of keys. */
  readonly passes: number;
}

export interface TrialResult {
  readonly writeAmplification: number;
  /** Shares of `compactedBytes`. */
  readonly maxOverhead: number;
  readonly meanOverhead: number;
  readonly readsPerGet: number;
  readonly meanRuns: number;
  /** The tables after `compact()`. */
  readonly compactedBytes: number;
}

export async function runTrial(dir: string, trial: Trial): Promise<TrialResult> {
  const { writeBufferSize, ...sizes } = SIZES;
  const dataBytes = trial.keys * STORED_ENTRY_BYTES;
  await using host = await openHost({
    dir,
    workers: 1,
    log: { level: 'silent' },
    resources: {
      blockCache: { capacity: Math.round(dataBytes / 10) },
      writeBufferManager: { limit: 64 * writeBufferSize, chargeToCache: false },
    },
    shards: {
      main: {
        wal: 'none',
        writeBufferSize,
        bloomBitsPerKey: trial.bloomBitsPerKey,
        compaction: { ...sizes, ...trial.compaction, maxSize: dataBytes },
      },
    },
  });
  return await new Overwriter(host, trial).measure();
}

function tableBytes({ levels }: ShardStats): number {
  return levels.reduce((sum, level) => sum + level.bytes, 0);
}

function runsOf({ levels }: ShardStats): number {
  return levels.reduce((sum, { files }, level) => sum + (level === 0 ? files : Math.sign(files)), 0);
}

function mean(values: readonly number[]): number {
  return values.reduce((sum, value) => sum + value, 0) / values.length;
}

function keyOf(index: number): string {
  return scatter(index).toString(16).padStart(8, '0') + index.toString(16).padStart(8, '0');
}

class Overwriter {
  private readonly shard: Shard<string, Buffer>;
  private readonly values = new ValuePool(VALUE_BYTES);
  private readonly random = new Random(1);
  /** For each key, the last write to it. */
  private readonly versions: Uint32Array;
  private writes = 0;

  constructor(
    private readonly host: Host,
    private readonly trial: Trial,
  ) {
    this.shard = host.shard<string, Buffer>('main', { valueEncoding: 'buffer' });
    this.versions = new Uint32Array(trial.keys);
  }

  async measure(): Promise<TrialResult> {
    const { keys, getsPerBurst, passes } = this.trial;
    while (this.writes < keys * (1 + WARM_UP_WRITES)) {
      await this.writeBurst();
      await this.catchUp();
      if (this.writes > keys) await this.read(getsPerBurst);
    }
    const before = await this.catchUp();
    const samples: ShardStats[] = [];
    for (const end = this.writes + keys * passes; this.writes < end; ) {
      await this.writeBurst();
      samples.push(await this.catchUp());
      await this.read(getsPerBurst);
    }
    const after = await this.catchUp();

    await this.shard.compact();
    const compactedBytes = tableBytes(await this.catchUp());
    const overheads = samples.map((sample) => tableBytes(sample) / compactedBytes - 1);
    const flushedBytes = after.flushedBytes - before.flushedBytes;
    return {
      writeAmplification: 1 + (after.compactedBytes - before.compactedBytes) / flushedBytes,
      maxOverhead: overheads.reduce((a, b) => Math.max(a, b)),
      meanOverhead: mean(overheads),
      readsPerGet: (after.blockReads - before.blockReads) / (samples.length * getsPerBurst),
      meanRuns: mean(samples.map(runsOf)),
      compactedBytes,
    };
  }

  private indexOfWrite(write: number): number {
    const { keys } = this.trial;
    return write < keys ? write : scatter(write) % keys;
  }

  private async writeBurst(): Promise<void> {
    const batches = Array.from({ length: BURST_WRITES / BATCH_WRITES }, () =>
      Array.from({ length: BATCH_WRITES }, () => {
        const index = this.indexOfWrite(this.writes);
        this.versions[index] = this.writes;
        return { type: 'put' as const, key: keyOf(index), value: this.valueOf(this.writes++) };
      }),
    );
    await Promise.all(batches.map((batch) => this.shard.batch(batch)));
  }

  private async read(gets: number): Promise<void> {
    const { keys, compaction } = this.trial;
    const indexes = Array.from({ length: gets }, () =>
      compaction.style === 'fifo'
        ? this.indexOfWrite(this.writes - 1 - this.random.below(keys * RECENT_SHARE))
        : this.random.below(keys),
    );
    const values = await Promise.all(indexes.map((index) => this.shard.get(keyOf(index))));
    for (const [at, index] of indexes.entries()) {
      if (!values[at]?.equals(this.valueOf(this.versions[index])))
        throw new Error(`a get of ${keyOf(index)} gave the wrong value`);
    }
  }

  private valueOf(write: number): Buffer {
    return this.values.cut(write, VALUE_BYTES);
  }

  /** Waits until no job is queued, running, or finished and yet to be entered in the manifest. */
  private async catchUp(): Promise<ShardStats> {
    for (let quietLooks = 0; ; ) {
      const { resources, shards } = await this.host.stats();
      const { error, runningJobs, queuedJobs, flushedBytes, compactedBytes } = shards.main;
      if (error !== null) throw new Error(error.message);
      const isEntered = flushedBytes + compactedBytes >= resources.compactionIo.bytes;
      quietLooks = isEntered && runningJobs + queuedJobs === 0 ? quietLooks + 1 : 0;
      // One look may fall between two jobs.
      if (quietLooks === 2) return shards.main;
      if (quietLooks === 0) await sleep(2);
    }
  }
}

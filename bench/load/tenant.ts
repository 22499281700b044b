import {
  resolveShardOptions,
  type ShardOptions,
  type ShardOptionsPatch,
} from '../../config/shard-options.js';
import { KIB, MIB } from '../../config/units.js';
import type { ErrorCode, Host } from '../../shards/index.js';
import { ShardhostError } from '../../src/errors.js';
import { type Driver, driveAtRate, driveConcurrently } from '../common/drivers.js';
import { Latencies } from '../common/latencies.js';
import { Random } from '../common/random.js';
import { sum } from '../common/sum.js';
import type { ValuePool } from '../common/value-pool.js';
import type { ClassMeter } from './class-meter.js';
import { KEY_BYTES } from './key-space.js';
import { ShardModel } from './shard-model.js';
import type { TenantClass } from './tenant-class.js';
import { TenantClient } from './tenant-client.js';

// Well inside what a shard queues, so that a tenant that falls behind its rate waits and is not refused.
const MAX_CALLS_IN_FLIGHT = 1024;
const MAX_BYTES_IN_FLIGHT = 16 * MIB;

const PRELOAD_BATCH_BYTES = 128 * KIB;

/** The errors with which a host turns a call away, leaving the shard as it was. */
const REFUSALS = ['QUOTA_EXCEEDED', 'NO_SPACE', 'OVERLOADED'] as const satisfies readonly ErrorCode[];
export type Refusal = (typeof REFUSALS)[number];

/** What the tenants of one class share. */
export interface TenantContext {
  readonly host: Host;
  readonly seed: number;
  readonly pool: ValuePool;
  readonly tenantClass: TenantClass;
  readonly meter: ClassMeter;
  /** Whether a refusal is only counted. Otherwise it goes to `fail`, as any other error does. */
  readonly survivesRefusals: boolean;
  /** Aborted when the run must end early. */
  readonly signal: AbortSignal;
  /** The index of the phase under way. */
  phase(): number;
  fail(tenant: string, error: unknown): void;
}

/** A time for which a tenant ran. It ends when the calls that were in flight at its stop have finished. */
interface Spell {
  readonly driver: Driver;
  readonly startMs: number;
  stopMs?: number;
  endMs?: number;
  ended?: Promise<void>;
}

/** The load goes to the default family, which may have options of its own. */
function defaultFamily(options: ShardOptions): ShardOptions {
  return resolveShardOptions(options.families.default, options);
}

/** Decides when one tenant makes its calls, and times them. */
export class Tenant {
  readonly name: string;
  readonly tenantClass: TenantClass;
  readonly client: TenantClient;
  readonly latencies = new Latencies();
  readonly refusals: Partial<Record<Refusal, number>> = {};
  /** Its shard's, with every phase's tuning so far. */
  options: ShardOptions;
  /** Calls that were due at the tenant's rate, but still held back when it stopped. */
  missed = 0;
  /** Calls that failed, refusals among them. */
  errors = 0;
  private readonly context: TenantContext;
  private readonly offset: number;
  private readonly spells: Spell[] = [];

  constructor(name: string, id: number, options: ShardOptions, context: TenantContext) {
    const { host, seed, pool, tenantClass, survivesRefusals } = context;
    const shard = host.shard<string, Buffer>(name, { valueEncoding: 'buffer' });
    const random = new Random(seed, id);
    const traits = { hasTimestamps: defaultFamily(options).timestamps, survivesRefusals };
    this.name = name;
    this.tenantClass = tenantClass;
    this.options = options;
    this.context = context;
    this.client = new TenantClient(shard, tenantClass, new ShardModel(tenantClass, id, pool), random, traits);
    this.offset = random.fraction();
    this.noteCompactionStyle();
  }

  /** How long it ran, with `overrunMs`. */
  get activeMs(): number {
    return sum(this.spells, ({ startMs, endMs = performance.now() }) => endMs - startMs);
  }

  /** How long its last calls took to finish after it was stopped. */
  get overrunMs(): number {
    return sum(this.spells, ({ stopMs, endMs = performance.now() }) => endMs - (stopMs ?? endMs));
  }

  /** Call this before the host hears of the patch. */
  tune(patch: ShardOptionsPatch): void {
    this.options = resolveShardOptions(patch, this.options);
    this.noteCompactionStyle();
  }

  /** Opens the shard and preloads it, so that neither is timed. `onProgress` gets the keys just written. */
  async prepare(onProgress: (keys: number) => void): Promise<void> {
    const { keys, preload, maxValueSize } = this.tenantClass;
    const step = Math.ceil(PRELOAD_BATCH_BYTES / (KEY_BYTES + maxValueSize));
    const { signal } = this.context;
    try {
      if (!signal.aborted) await this.client.get(0);
      for (let start = 0; preload && start < keys && !signal.aborted; start += step) {
        const indexes = Array.from({ length: Math.min(step, keys - start) }, (_, at) => start + at);
        await this.client.putAll(indexes);
        onProgress(indexes.length);
      }
    } catch (error) {
      this.count(error);
      this.context.fail(this.name, error);
    }
  }

  /** Does nothing while the tenant runs. */
  start(): void {
    if (this.spells.length > 0 && this.spells.at(-1)?.stopMs === undefined) return;
    const { rate, concurrency = 1 } = this.tenantClass;
    const startMs = performance.now();
    const driver =
      rate === undefined
        ? driveConcurrently(concurrency, this.call)
        : driveAtRate({ perSecond: rate, maxInFlight: this.maxInFlight(), phase: this.offset }, this.call);
    this.spells.push({ driver, startMs });
  }

  /** Makes no more calls. `finished` waits for those in flight. */
  stop(): void {
    const spell = this.spells.at(-1);
    if (spell === undefined || spell.stopMs !== undefined) return;
    spell.stopMs = performance.now();
    spell.ended = spell.driver.stop().then((missed) => {
      this.missed += missed;
      spell.endMs = performance.now();
    });
  }

  async finished(): Promise<void> {
    for (const { ended } of this.spells) await ended;
  }

  private readonly call = (dueMs: number): Promise<void> => {
    const phase = this.context.phase();
    return this.client.call().then(
      () => {
        const latencyMs = performance.now() - dueMs;
        this.latencies.record(latencyMs);
        this.context.meter.record(phase, latencyMs);
      },
      (error) => {
        const isRefusal = this.count(error);
        if (!isRefusal || !this.context.survivesRefusals) this.context.fail(this.name, error);
      },
    );
  };

  /** Gives whether the error is a refusal. */
  private count(error: unknown): boolean {
    this.errors++;
    const refusal = REFUSALS.find((code) => error instanceof ShardhostError && error.code === code);
    if (refusal !== undefined) this.refusals[refusal] = (this.refusals[refusal] ?? 0) + 1;
    return refusal !== undefined;
  }

  /** What FIFO compaction has deleted stays deleted under another style. */
  private noteCompactionStyle(): void {
    this.client.mayDropKeys ||= defaultFamily(this.options).compaction.style === 'fifo';
  }

  private maxInFlight(): number {
    const { mix, batchLength, maxValueSize } = this.tenantClass;
    const callBytes = (mix.batch > 0 ? batchLength : 1) * (KEY_BYTES + maxValueSize);
    return Math.max(1, Math.min(MAX_CALLS_IN_FLIGHT, Math.floor(MAX_BYTES_IN_FLIGHT / callBytes)));
  }
}

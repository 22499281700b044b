import { KIB, MIB } from '../../config/units.js';
import type { Host } from '../../shards/index.js';
import { type Driver, driveAtRate, driveConcurrently } from '../common/drivers.js';
import { Latencies } from '../common/latencies.js';
import { Random } from '../common/random.js';
import type { ValuePool } from '../common/value-pool.js';
import { ShardModel } from './shard-model.js';
import { TenantClient } from './tenant-client.js';
import { KEY_BYTES, type TenantClass } from './workload.js';

// Well inside what a shard queues, so that a tenant that falls behind its rate waits and is not refused.
const MAX_CALLS_IN_FLIGHT = 1024;
const MAX_BYTES_IN_FLIGHT = 16 * MIB;

const PRELOAD_BATCH_BYTES = 128 * KIB;

/** What the tenants of one run share. */
export interface TenantContext {
  readonly host: Host;
  readonly seed: number;
  readonly pool: ValuePool;
  /** Aborted when the run must end early. */
  readonly signal: AbortSignal;
  fail(tenant: string, error: unknown): void;
}

/** Decides when one tenant makes its calls, and times them. Errors go to `context.fail`. */
export class Tenant {
  readonly name: string;
  readonly tenantClass: TenantClass;
  readonly latencies = new Latencies();
  /** Calls that were due at the tenant's rate, but still held back when it stopped. */
  missed = 0;
  private readonly context: TenantContext;
  private readonly client: TenantClient;
  private readonly phase: number;
  private driver: Driver | undefined;

  constructor(name: string, id: number, tenantClass: TenantClass, context: TenantContext) {
    const shard = context.host.shard<string, Buffer>(name, { valueEncoding: 'buffer' });
    const random = new Random(context.seed, id);
    this.name = name;
    this.tenantClass = tenantClass;
    this.context = context;
    this.client = new TenantClient(shard, tenantClass, new ShardModel(tenantClass, id, context.pool), random);
    this.phase = random.fraction();
  }

  get checkedReads(): number {
    return this.client.checkedReads;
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
      this.context.fail(this.name, error);
    }
  }

  start(): void {
    const { rate, concurrency = 1 } = this.tenantClass;
    const call = (dueMs: number): Promise<void> =>
      this.client.call().then(
        () => this.latencies.record(performance.now() - dueMs),
        (error) => this.context.fail(this.name, error),
      );
    this.driver =
      rate === undefined
        ? driveConcurrently(concurrency, call)
        : driveAtRate({ perSecond: rate, maxInFlight: this.maxInFlight(), phase: this.phase }, call);
  }

  async stop(): Promise<void> {
    this.missed += (await this.driver?.stop()) ?? 0;
  }

  private maxInFlight(): number {
    const { mix, batchLength, maxValueSize } = this.tenantClass;
    const callBytes = (mix.batch > 0 ? batchLength : 1) * (KEY_BYTES + maxValueSize);
    return Math.max(1, Math.min(MAX_CALLS_IN_FLIGHT, Math.floor(MAX_BYTES_IN_FLIGHT / callBytes)));
  }
}

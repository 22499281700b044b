import { setTimeout } from 'node:timers/promises';
import type { Host, HostStats } from '../../shards/index.js';
import { fromErrorData, messageOf, toShardhostError } from '../../src/errors.js';
import { forEachInLanes } from '../common/lanes.js';
import { ValuePool } from '../common/value-pool.js';
import { ResourcePeaks } from './resource-peaks.js';
import { activityOf, classResult, type Failure, type LoadResult, sum } from './result.js';
import { Tenant, type TenantContext } from './tenant.js';
import { WrongRead } from './tenant-client.js';
import { tenantNames, type Workload } from './workload.js';

const SAMPLE_INTERVAL_MS = 200;
const TENANTS_PREPARED_AT_ONCE = 16;

export type Progress =
  | { readonly stage: 'preload'; readonly fraction: number; readonly keys: number }
  | { readonly stage: 'run'; readonly fraction: number; readonly operations: number };

export interface RunOptions {
  /** Ends the run early. The result still holds what was measured. */
  readonly signal?: AbortSignal;
  readonly onProgress?: (progress: Progress) => void;
}

/** Resolves after `delayMs`, or as soon as `signal` is aborted. */
function pause(delayMs: number, signal: AbortSignal): Promise<void> {
  return setTimeout(delayMs, undefined, { signal }).catch(() => undefined);
}

class LoadRun {
  private readonly host: Host;
  private readonly workload: Workload;
  private readonly options: RunOptions;
  private readonly tenants: readonly Tenant[];
  private readonly peaks = new ResourcePeaks();
  private readonly ending = new AbortController();
  private failure: Failure | null = null;

  constructor(host: Host, workload: Workload, options: RunOptions) {
    this.host = host;
    this.workload = workload;
    this.options = options;
    const context: TenantContext = {
      host,
      seed: workload.seed,
      pool: new ValuePool(Math.max(...workload.tenants.map(({ maxValueSize }) => maxValueSize))),
      signal: this.ending.signal,
      fail: (tenant, error) => this.fail(tenant, error),
    };
    this.tenants = workload.tenants
      .flatMap((tenantClass) => tenantNames(tenantClass).map((name) => ({ name, tenantClass })))
      .map(({ name, tenantClass }, id) => new Tenant(name, id, tenantClass, context));
  }

  async run(): Promise<LoadResult> {
    const { signal } = this.options;
    const interrupt = (): void => this.ending.abort();
    if (signal?.aborted) interrupt();
    signal?.addEventListener('abort', interrupt);
    try {
      await this.sample();
      await this.preload();
      const durationMs = this.ending.signal.aborted ? 0 : await this.drive();
      return this.result(durationMs, await this.sample());
    } finally {
      signal?.removeEventListener('abort', interrupt);
    }
  }

  /** After a failed write nobody knows what the shard holds, so the first failure ends the run. */
  private fail(tenant: string | null, error: unknown): void {
    const code = error instanceof WrongRead ? 'WRONG_READ' : toShardhostError(error).code;
    this.failure ??= { tenant, code, message: messageOf(error) };
    this.ending.abort();
  }

  private preload(): Promise<void> {
    const totalKeys = sum(this.tenants, ({ tenantClass }) => (tenantClass.preload ? tenantClass.keys : 0));
    let keys = 0;
    const prepared = forEachInLanes(this.tenants, TENANTS_PREPARED_AT_ONCE, (tenant) =>
      tenant.prepare((written) => {
        keys += written;
      }),
    );
    return this.watch(prepared, () => ({ stage: 'preload', fraction: keys / Math.max(1, totalKeys), keys }));
  }

  /** Gives the time taken, until the last call had finished. */
  private async drive(): Promise<number> {
    const { duration } = this.workload;
    const startMs = performance.now();
    for (const tenant of this.tenants) tenant.start();
    const stopped = pause(duration, this.ending.signal)
      .then(() => Promise.all(this.tenants.map((tenant) => tenant.stop())))
      .then(() => performance.now() - startMs);
    return this.watch(stopped, () => ({
      stage: 'run',
      fraction: Math.min(1, (performance.now() - startMs) / duration),
      operations: sum(this.tenants, ({ latencies }) => latencies.count),
    }));
  }

  /** Samples the host and reports progress for as long as `work` takes. */
  private async watch<T>(work: Promise<T>, progress: () => Progress): Promise<T> {
    const done = new AbortController();
    const keepSampling = async (): Promise<void> => {
      while (!done.signal.aborted) {
        this.options.onProgress?.(progress());
        await pause(SAMPLE_INTERVAL_MS, done.signal);
        await this.sample().catch((error) => this.fail(null, error));
      }
    };
    const [result] = await Promise.all([work.finally(() => done.abort()), keepSampling()]);
    return result;
  }

  private async sample(): Promise<HostStats> {
    const stats = await this.host.stats();
    this.peaks.add(performance.now(), stats.resources);
    // A flush or compaction can fail without failing any call.
    for (const [name, { error }] of Object.entries(stats.shards)) {
      if (error !== null) this.fail(name, fromErrorData(error));
    }
    return stats;
  }

  private result(durationMs: number, stats: HostStats): LoadResult {
    const interrupted = this.ending.signal.aborted;
    return {
      status: this.failure !== null ? 'failed' : interrupted ? 'interrupted' : 'passed',
      failure: this.failure,
      seed: this.workload.seed,
      durationMs,
      checkedReads: sum(this.tenants, ({ checkedReads }) => checkedReads),
      classes: this.workload.tenants.map((tenantClass) => classResult(tenantClass, this.tenants, durationMs)),
      resources: this.peaks.uses,
      activity: activityOf(stats),
      peakRssBytes: process.resourceUsage().maxRSS * 1024,
    };
  }
}

/** `host` must hold an empty shard for each tenant. */
export function runWorkload(host: Host, workload: Workload, options: RunOptions = {}): Promise<LoadResult> {
  return new LoadRun(host, workload, options).run();
}

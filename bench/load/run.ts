import { once } from 'node:events';
import { setTimeout } from 'node:timers/promises';
import { resolveShardOptions, type ShardOptions } from '../../config/shard-options.js';
import type { Host, HostStats, TuningInput } from '../../shards/index.js';
import { type SpeedPoint, type Timeline, TimelineSampler } from '../../shards/monitor/report.js';
import { fromErrorData, messageOf, toShardhostError } from '../../src/errors.js';
import { forEachInLanes } from '../common/lanes.js';
import { highest, sum } from '../common/sum.js';
import { ValuePool } from '../common/value-pool.js';
import { ClassMeter, intervalMsAt } from './class-meter.js';
import { CpuMeter, CpuProbe } from './cpu-meter.js';
import { evaluate, type PhaseTime, type RunningClass } from './evaluate.js';
import { HostPressure } from './host-pressure.js';
import { type Phase, type PhaseTuning, runningTenants, tunedShards } from './phases.js';
import { ResourcePeaks } from './resource-peaks.js';
import type { Failure, LoadResult } from './result.js';
import { Tenant, type TenantContext } from './tenant.js';
import { WrongRead } from './tenant-client.js';
import { tenantNames } from './tenant-names.js';
import { judgesErrors } from './threshold.js';
import type { Workload } from './workload.js';

const SAMPLE_INTERVAL_MS = 200;
/** `stats()` costs time for each shard on the thread that makes the calls, so many are sampled less often. */
const SAMPLE_INTERVAL_MS_PER_TENANT = 1;
const TENANTS_PREPARED_AT_ONCE = 16;
/** How long a run that ends early waits for its calls in flight, which a limit may hold for minutes. */
const GRACE_MS = 1000;

export type Progress =
  | { readonly stage: 'preload'; readonly fraction: number; readonly keys: number }
  | {
      readonly stage: 'run';
      readonly fraction: number;
      readonly operations: number;
      /** Null in a workload without phases. */
      readonly phase: string | null;
    };

/** The timed part over time, for the report. */
export interface Recording {
  /** In the order of the classes. */
  readonly series: readonly (readonly SpeedPoint[])[];
  readonly timeline: Timeline;
}

export interface RunOptions {
  /** Ends the run early. The result still holds what was measured. */
  readonly signal?: AbortSignal;
  readonly onProgress?: (progress: Progress) => void;
  /** Called once, as the run ends. */
  readonly onRecording?: (recording: Recording) => void;
  /** The options that the host has for each tenant's shard, where they are not just those of its class. */
  readonly shards?: ReadonlyMap<string, ShardOptions>;
  /** Only one that was made before the host opened can see its workers. */
  readonly cpuProbe?: CpuProbe;
}

/** Resolves after `delayMs`, or as soon as `signal` is aborted. */
function pause(delayMs: number, signal: AbortSignal): Promise<void> {
  return setTimeout(Math.max(0, Math.ceil(delayMs)), undefined, { signal }).catch(() => undefined);
}

class LoadRun {
  private readonly host: Host;
  private readonly workload: Workload;
  private readonly options: RunOptions;
  private readonly cpuProbe: CpuProbe;
  private readonly classes: readonly RunningClass[];
  private readonly tenants: readonly Tenant[];
  private readonly peaks = new ResourcePeaks();
  private readonly cpu = new CpuMeter();
  private readonly sampler: TimelineSampler | undefined;
  private readonly ending = new AbortController();
  private readonly phaseTimes: PhaseTime[] = [];
  private phaseIndex = 0;
  private failure: Failure | null = null;
  /** When the timed part began, on `performance.now()`. */
  private startMs = 0;
  private intervalStartMs = 0;

  constructor(host: Host, workload: Workload, options: RunOptions, cpuProbe: CpuProbe) {
    this.host = host;
    this.workload = workload;
    this.options = options;
    this.cpuProbe = cpuProbe;
    this.sampler = options.onRecording && new TimelineSampler();
    const pool = new ValuePool(highest(workload.tenants, ({ maxValueSize }) => maxValueSize));
    let id = 0;
    this.classes = workload.tenants.map((tenantClass) => {
      const context: TenantContext = {
        host,
        seed: workload.seed,
        pool,
        tenantClass,
        meter: new ClassMeter(),
        survivesRefusals: judgesErrors(workload.thresholds, tenantClass.name),
        signal: this.ending.signal,
        phase: () => this.phaseIndex,
        fail: (tenant, error) => this.fail(tenant, error),
      };
      const tenants = tenantNames(tenantClass).map(
        (name) =>
          new Tenant(
            name,
            id++,
            options.shards?.get(name) ?? resolveShardOptions(tenantClass.options),
            context,
          ),
      );
      return { tenantClass, tenants, meter: context.meter };
    });
    this.tenants = this.classes.flatMap(({ tenants }) => tenants);
  }

  async run(): Promise<LoadResult> {
    const { signal } = this.options;
    const interrupt = (): void => this.ending.abort();
    if (signal?.aborted) interrupt();
    signal?.addEventListener('abort', interrupt);
    try {
      await this.sample();
      await this.preload();
      return await this.measure();
    } finally {
      signal?.removeEventListener('abort', interrupt);
    }
  }

  private get elapsedMs(): number {
    return performance.now() - this.startMs;
  }

  /** After a failed write nobody knows what the shard holds, so the first failure ends the run. */
  private fail(tenant: string | null, error: unknown): void {
    const code = error instanceof WrongRead ? 'WRONG_READ' : toShardhostError(error).code;
    this.failure ??= { tenant, code, message: messageOf(error) };
    this.ending.abort();
  }

  private async preload(): Promise<void> {
    const totalKeys = sum(this.tenants, ({ tenantClass }) => (tenantClass.preload ? tenantClass.keys : 0));
    let keys = 0;
    const prepared = forEachInLanes(this.tenants, TENANTS_PREPARED_AT_ONCE, (tenant) =>
      tenant.prepare((written) => {
        keys += written;
      }),
    );
    await this.watch(this.unlessCutShort(prepared), () => ({
      stage: 'preload',
      fraction: keys / Math.max(1, totalKeys),
      keys,
    }));
  }

  private async measure(): Promise<LoadResult> {
    const { workload, classes } = this;
    const firstStats = await this.sample();
    const pressure = new HostPressure(firstStats);
    const observe = (stats: HostStats): void => this.observe(stats, pressure);
    this.startMs = performance.now();
    this.cpu.add(this.cpuProbe.read());
    this.sampler?.add(0, pressure.withoutPreload(firstStats));
    const durationMs = this.ending.signal.aborted
      ? 0
      : await this.watch(this.record(this.drive()), () => this.progress(), observe);
    const lastStats = await this.sample();
    if (durationMs > 0) observe(lastStats);
    if (this.sampler !== undefined) {
      // The rates of a mere sliver of time would be noise.
      if (durationMs - this.intervalStartMs > Math.min(SAMPLE_INTERVAL_MS, durationMs) / 2)
        this.endInterval(durationMs);
      this.options.onRecording?.({
        series: classes.map(({ meter }) => meter.series),
        timeline: this.sampler.timeline(),
      });
    }
    return evaluate({
      workload,
      classes,
      phaseTimes: this.phaseTimes,
      durationMs,
      failure: this.failure,
      wasInterrupted: this.ending.signal.aborted,
      pressure,
      cpu: this.cpu.use(),
      resources: this.peaks.uses,
      lastStats,
      peakRssBytes: process.resourceUsage().maxRSS * 1024,
    });
  }

  /** Goes through the phases. Gives the time taken, until the last call had finished. */
  private async drive(): Promise<number> {
    const { duration, tenants: classes } = this.workload;
    const whole: Phase = { name: '', duration, start: [], stop: [], thresholds: [] };
    const phases = this.workload.phases.length > 0 ? this.workload.phases : [whole];
    for (const [index, running] of runningTenants(phases, classes).entries()) {
      const { tune, duration: plannedMs } = phases[index];
      const startMs = this.elapsedMs;
      this.phaseIndex = index;
      for (const tenant of this.tenants) if (!running.has(tenant.name)) tenant.stop();
      if (tune !== undefined)
        await this.unlessCutShort(this.tune(tune).catch((error) => this.fail(null, error)));
      if (!this.ending.signal.aborted) {
        for (const tenant of this.tenants) if (running.has(tenant.name)) tenant.start();
        await pause(plannedMs, this.ending.signal);
      }
      this.phaseTimes.push({ startMs, durationMs: this.elapsedMs - startMs, running });
      if (this.ending.signal.aborted) break;
    }
    for (const tenant of this.tenants) tenant.stop();
    await this.unlessCutShort(Promise.all(this.tenants.map((tenant) => tenant.finished())));
    return this.elapsedMs;
  }

  private tune(tuning: PhaseTuning): Promise<void> {
    const shards = tunedShards(tuning, this.workload.tenants);
    for (const tenant of this.tenants) {
      const patch = shards.get(tenant.name);
      if (patch !== undefined) tenant.tune(patch);
    }
    const { resources, groups } = tuning;
    const patch = { resources, groups: Object.fromEntries(groups), shards: Object.fromEntries(shards) };
    return this.host.tune(patch as TuningInput);
  }

  /** Waits for `work`, but only briefly once the run must end. */
  private async unlessCutShort(work: Promise<unknown>): Promise<void> {
    const { signal } = this.ending;
    const done = new AbortController();
    const cutShort = async (): Promise<void> => {
      if (!signal.aborted) await once(signal, 'abort', { signal: done.signal }).catch(() => undefined);
      await pause(GRACE_MS, done.signal);
    };
    await Promise.race([work, cutShort()]).finally(() => done.abort());
  }

  private progress(): Progress {
    const { duration, phases } = this.workload;
    return {
      stage: 'run',
      fraction: Math.min(1, this.elapsedMs / duration),
      operations: sum(this.tenants, ({ latencies }) => latencies.count),
      phase: phases[this.phaseIndex]?.name ?? null,
    };
  }

  /** Samples the host and reports progress for as long as `work` takes. */
  private async watch<T>(
    work: Promise<T>,
    progress: () => Progress,
    onSample?: (stats: HostStats) => void,
  ): Promise<T> {
    const done = new AbortController();
    const intervalMs = Math.max(SAMPLE_INTERVAL_MS, SAMPLE_INTERVAL_MS_PER_TENANT * this.tenants.length);
    const keepSampling = async (): Promise<void> => {
      while (!done.signal.aborted) {
        this.options.onProgress?.(progress());
        await pause(intervalMs, done.signal);
        if (!done.signal.aborted) await this.sample().then(onSample, (error) => this.fail(null, error));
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

  private observe(stats: HostStats, pressure: HostPressure): void {
    const { elapsedMs } = this;
    pressure.add(elapsedMs, stats);
    this.cpu.add(this.cpuProbe.read());
    this.sampler?.add(elapsedMs, pressure.withoutPreload(stats));
  }

  /** Cuts the classes' series into intervals while `work` takes. A busy host is slow to sample, so not by its samples. */
  private async record<T>(work: Promise<T>): Promise<T> {
    if (this.sampler === undefined) return work;
    const done = new AbortController();
    const keepCutting = async (): Promise<void> => {
      while (!done.signal.aborted) {
        await pause(
          intervalMsAt(this.intervalStartMs, this.workload.duration, this.classes.length),
          done.signal,
        );
        if (!done.signal.aborted) this.endInterval(this.elapsedMs);
      }
    };
    const [result] = await Promise.all([work.finally(() => done.abort()), keepCutting()]);
    return result;
  }

  private endInterval(atMs: number): void {
    for (const { meter } of this.classes) meter.endInterval(atMs);
    this.intervalStartMs = atMs;
  }
}

/** `host` must hold an empty shard for each tenant. */
export async function runWorkload(
  host: Host,
  workload: Workload,
  options: RunOptions = {},
): Promise<LoadResult> {
  using ownProbe = new CpuProbe();
  return await new LoadRun(host, workload, options, options.cpuProbe ?? ownProbe).run();
}

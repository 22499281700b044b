import { ShardhostError } from '../errors.js';
import type { Family } from '../family.js';
import { overlapping, rangeOf } from '../key-range.js';
import type { TableMeta, VersionEdit } from '../manifest/version-edit.js';
import { Setback } from '../setback.js';
import type { Store } from '../store.js';
import type { Table } from '../table/table.js';
import { totalBytes } from '../tree.js';
import { pressureOf } from '../write/write-throttle.js';
import type { Compaction } from './compaction.js';
import { FullCompaction } from './full-compaction.js';
import type { MergeJob } from './job.js';
import { pickLeveled } from './leveled.js';

/** Spare numbers, since outputs can be larger than inputs that were better compressed. */
const SPARE_FILES = 64;

interface Step extends Compaction<Table> {
  readonly family: Family;
}

/** The calls to `compact` that one sweep of every family will answer. */
interface Request {
  sweeps: FullCompaction[] | undefined;
  readonly waiters: { resolve(): void; reject(error: unknown): void }[];
}

/** Carries out an engine's compactions, one at a time. */
export class Compactor {
  readonly setback: Setback;
  private running: Promise<void> | undefined = undefined;
  private isStopped = false;
  private isPaused = false;
  /** The one under way, and at most one that came too late to join it. */
  private readonly requests: Request[] = [];

  constructor(
    private readonly store: Store,
    private readonly onChange: () => void,
  ) {
    this.setback = new Setback('a compaction', store.env, () => this.advance());
  }

  get isIdle(): boolean {
    return this.running === undefined;
  }

  /** Starts work if there is any. It is safe to call at any time. */
  advance(): void {
    if (this.running !== undefined || this.isStopped || this.isPaused || this.setback.isWaiting) return;
    if (this.requests.length > 0 || this.pickAutomatic() !== undefined) this.running = this.run();
    else this.setback.clear();
  }

  /** Resolves once all tables of this moment have been rewritten into the last level. */
  compactAll(): Promise<void> {
    return new Promise((resolve, reject) => {
      if (this.isStopped) throw closedError();
      const last = this.requests.at(-1);
      if (last === undefined || last.sweeps !== undefined)
        this.requests.push({ sweeps: undefined, waiters: [] });
      this.requests.at(-1)?.waiters.push({ resolve, reject });
      this.setback.stopWaiting();
      this.advance();
    });
  }

  /** Cancels the compaction under way, and starts no other until `resume`, so that the families can change. */
  async pause(): Promise<void> {
    this.isPaused = true;
    this.store.env.jobs.cancel('compaction');
    await this.running;
    // A sweep counts a step as done when it picks it, and knows the families by their place.
    for (const request of this.requests) request.sweeps = undefined;
  }

  resume(): void {
    this.isPaused = false;
    this.advance();
  }

  /** Cancels the compaction under way and removes what it wrote. */
  async stop(): Promise<void> {
    this.isStopped = true;
    this.setback.stopWaiting();
    this.store.env.jobs.cancel('compaction');
    await this.running;
    if (this.requests.length > 0) this.rejectRequests(closedError());
  }

  private pickAutomatic(): Step | undefined {
    const { families } = this.store;
    const fullestFirst = families.toSorted((a, b) => b.tree.levels[0].length - a.tree.levels[0].length);
    for (const family of fullestFirst) {
      const compaction = pickLeveled(family.tree, family.options.compaction);
      if (compaction !== undefined) return { ...compaction, family };
    }
    return undefined;
  }

  private pick(): Step | undefined {
    const { families, manifest } = this.store;
    const request = this.requests.at(0);
    const isUrgent = families.some((family) => pressureOf(family.tree, family.options.compaction).isUrgent);
    const automatic = request === undefined || isUrgent ? this.pickAutomatic() : undefined;
    if (request === undefined || automatic !== undefined) return automatic;

    request.sweeps ??= families.map(() => new FullCompaction(manifest.takeFileNumbers(0)));
    for (const [index, family] of families.entries()) {
      const compaction = request.sweeps[index].next(family.tree);
      if (compaction !== undefined) return { ...compaction, family };
    }
    this.requests.shift();
    for (const waiter of request.waiters) waiter.resolve();
    return undefined;
  }

  private async run(): Promise<void> {
    const holds: (() => void)[] = [];
    const needsSweep = this.setback.error !== undefined;
    try {
      await this.settleManifest();
      await this.compactOnce(holds);
      this.setback.clear();
    } catch (error) {
      if (!this.isStopped) this.rejectRequests(this.setback.record(error));
    }
    for (const release of holds) release();
    if (needsSweep || this.setback.error !== undefined || this.isStopped || this.isPaused) this.store.sweep();
    this.running = undefined;
    this.advance();
    this.onChange();
  }

  /** Tables from failed attempts stay until the manifest is settled, and would pile up. */
  private async settleManifest(): Promise<void> {
    if (!this.store.manifest.isSettled) await this.store.commit([], () => {});
  }

  private async compactOnce(holds: (() => void)[]): Promise<void> {
    // A move needs no thread. Anything else is picked afresh once a thread is free.
    const early = this.requests.length === 0 ? this.pickAutomatic() : undefined;
    let step = early?.isMove ? early : undefined;
    if (step !== undefined) return this.commit(step, []);
    if (this.isStopped || this.isPaused) return;
    const result = await this.store.env.jobs.run('compaction', () => {
      step = this.pick();
      return step === undefined || step.isMove ? undefined : this.jobFor(step, holds);
    });
    const picked = step as Step | undefined;
    if (picked !== undefined && (picked.isMove || result !== undefined))
      await this.commit(picked, result?.tables ?? []);
  }

  private jobFor(step: Step, holds: (() => void)[]): MergeJob {
    const { family, level, outputLevel, upper, lower } = step;
    const inputs = [...upper, ...lower];
    const range = rangeOf(inputs);
    const isLevel0 = outputLevel === 0;
    const beneath = family.tree.levels.slice(outputLevel + 1).map((run) => overlapping(run, range));
    const { targetFileSize } = family.options.compaction;
    const files = isLevel0 ? 1 : SPARE_FILES + Math.ceil((4 * totalBytes(inputs)) / targetFileSize);
    const runs = [...(level === 0 ? upper.map((table) => [table]) : [upper]), lower];
    return {
      ...this.store.jobBasis(family, inputs, files, holds),
      memtables: [],
      runs: runs.map((run) => run.map((table) => table.meta)),
      isBottom: !isLevel0 && beneath.every((tables) => tables.length === 0),
      epoch: inputs.reduce((lowest, table) => Math.min(lowest, table.meta.epoch), Number.POSITIVE_INFINITY),
      targetFileSize: isLevel0 ? Number.POSITIVE_INFINITY : targetFileSize,
      boundaries: isLevel0 ? [] : (beneath[0] ?? []).map((table) => table.largestKey.copy()),
    };
  }

  private commit(step: Step, written: readonly TableMeta[]): Promise<void> {
    const { family, level, outputLevel, upper, lower, isMove } = step;
    const { env } = this.store;
    const outputs = isMove ? upper : written.map((meta) => this.store.tableOf(family, meta));
    const edit: VersionEdit = {
      familyId: family.id,
      removed: [
        ...upper.map(({ meta }) => ({ level, number: meta.number })),
        ...lower.map(({ meta }) => ({ level: outputLevel, number: meta.number })),
      ],
      added: outputs.map(({ meta }) => ({ level: outputLevel, meta })),
    };
    return this.store.commit([edit], () => {
      const inputs = [...upper, ...lower];
      family.tree = family.tree.with(inputs, outputLevel, outputs);
      if (isMove) return;
      env.observer.wrote('compaction', totalBytes(outputs));
      // No read outlasts its turn on this thread, so nothing still uses the inputs.
      for (const table of inputs) {
        table.close();
        env.discard(table.file.path);
      }
    });
  }

  private rejectRequests(error: ShardhostError): void {
    for (const request of this.requests.splice(0)) for (const waiter of request.waiters) waiter.reject(error);
  }
}

function closedError(): ShardhostError {
  return new ShardhostError('CLOSED', 'it closed before the compaction finished');
}

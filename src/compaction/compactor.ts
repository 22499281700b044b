import { ShardhostError } from '../errors.js';
import { overlapping, rangeOf } from '../key-range.js';
import type { VersionEdit } from '../manifest/version-edit.js';
import { Setback } from '../setback.js';
import type { Store } from '../store.js';
import type { Table } from '../table/table.js';
import type { Tiering } from '../tier/tiering.js';
import { totalBytes } from '../tree.js';
import { pressureOf } from '../write/write-throttle.js';
import { Agenda, type Step } from './agenda.js';
import { tablesOf } from './compaction.js';
import { FullCompaction } from './full-compaction.js';
import type { MergeJob } from './job.js';

/** Spare numbers, since outputs can be larger than inputs that were better compressed. */
const SPARE_FILES = 64;

/** The calls to `compact` that one sweep of every family will answer. */
interface Request {
  sweeps: FullCompaction[] | undefined;
  readonly waiters: { resolve(): void; reject(error: unknown): void }[];
}

/** Carries out an engine's compactions, one at a time. */
export class Compactor {
  readonly setback: Setback;
  /** Set once a family has remote tables, or is to have them. */
  tiering: Tiering | undefined = undefined;
  private readonly agenda: Agenda;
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
    this.agenda = new Agenda(store.env, () => this.advance());
  }

  get isIdle(): boolean {
    return this.running === undefined && (this.tiering?.mover.isIdle ?? true);
  }

  /** Starts work if there is any. It is safe to call at any time, and cheap if nothing has changed. */
  advance(): void {
    const { tiering } = this;
    if (!this.isStopped) tiering?.mover.advance();
    if (this.running !== undefined || this.isStopped || this.isPaused || this.setback.isWaiting) return;
    const isSweepDue = this.requests.length > 0 && !tiering?.isWaiting;
    if (isSweepDue || tiering?.mover.hasArrivals || this.pickAutomatic() !== undefined)
      this.running = this.run();
    else this.setback.clear();
  }

  /** Resolves once all tables of this moment have been rewritten into the bottom level, or meet FIFO's limits. */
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
    this.agenda.stop();
    this.setback.stopWaiting();
    this.store.env.jobs.cancel('compaction');
    await this.running;
    await this.tiering?.mover.stop();
    if (this.requests.length > 0) this.rejectRequests(closedError());
  }

  rejectRequests(error: ShardhostError): void {
    for (const request of this.requests.splice(0)) for (const waiter of request.waiters) waiter.reject(error);
  }

  /** A stopped agenda must not set its alarm again. */
  private pickAutomatic(mayPlan = this.requests.length === 0): Step | undefined {
    if (this.isStopped) return undefined;
    const step = this.agenda.next(this.store.families);
    return this.tiering === undefined ? step : this.tiering.steer(step, mayPlan);
  }

  private pick(): Step | undefined {
    const { families, manifest, env } = this.store;
    const request = this.requests.at(0);
    const isUrgent = families.some((family) => pressureOf(family.tree, family.options.compaction).isUrgent);
    const { tiering } = this;
    const automatic =
      request === undefined || isUrgent || tiering?.hasPlan ? this.pickAutomatic(true) : undefined;
    if (request === undefined || automatic !== undefined || tiering?.hasPlan) return automatic;

    request.sweeps ??= families.map(
      ({ historyFloor }) => new FullCompaction(manifest.takeFileNumbers(0), historyFloor > 0n),
    );
    const piece = tiering?.nextPiece();
    if (piece !== undefined) return tiering?.towards(piece);
    // A family that is newer than the sweeps has none.
    for (const [index, sweep] of request.sweeps.entries()) {
      const family = families[index];
      const compaction = sweep.next(family.tree, family.options.compaction, env.clock.wallMs());
      if (compaction === undefined) continue;
      return tiering === undefined ? { ...compaction, family } : tiering.towards({ ...compaction, family });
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
      await (this.tiering?.mover.hasArrivals ? this.tiering.mover.commit() : this.compactOnce(holds));
      this.setback.clear();
    } catch (error) {
      if (!this.isStopped) this.rejectRequests(this.setback.record(error));
    }
    for (const release of holds) release();
    this.tiering?.ended();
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
    // A move or a drop needs no thread. A merge is picked afresh once a thread is free.
    const early = this.pickAutomatic();
    // Moves could come without end, and hold up a sweep.
    const isFree = early?.kind === 'drop' || (early?.kind === 'move' && this.requests.length === 0);
    if (early !== undefined && isFree) return this.commit(early, []);
    if (this.isStopped || this.isPaused) return;
    const plan: { step?: Step; job?: MergeJob } = {};
    const result = await this.store.env.jobs.run('compaction', () => {
      plan.step = this.pick();
      if (plan.step?.kind === 'merge') plan.job = this.jobFor(plan.step, holds);
      return plan.job;
    });
    const { step, job } = plan;
    if (step === undefined || (job !== undefined && result === undefined)) return;
    const written = (result?.tables ?? []).map((meta) => this.store.tableOf(step.family, meta));
    if (job?.isBottom) this.agenda.settle(written, job.history);
    this.tiering?.wrote(step, written);
    await this.commit(step, written);
  }

  private jobFor(step: Step, holds: (() => void)[]): MergeJob {
    const { tiering } = this;
    const { family, outputLevel, cuts } = step;
    tiering?.began(step);
    const inputs = tablesOf(step.inputs);
    const range = rangeOf(inputs);
    // Level 0 is ordered by sequence ranges, which a job at the bottom would lose.
    const isLevel0 = outputLevel === 0;
    const beneath = family.tree.levels.slice(outputLevel + 1).map((run) => overlapping(run, range));
    const { style } = family.options.compaction;
    const targetFileSize = tiering?.targetFileSizeOf(family) ?? family.options.compaction.targetFileSize;
    const files = isLevel0 ? 1 : SPARE_FILES + Math.ceil((4 * totalBytes(inputs)) / targetFileSize);
    const isAligned = !isLevel0 && style === 'leveled';
    return {
      ...this.store.jobBasis(family, inputs, files + (cuts?.length ?? 0), holds),
      memtables: [],
      runs: step.inputs.map((run) =>
        run.tables.map((table) => tiering?.mover.localMetaOf(table) ?? table.meta),
      ),
      isBottom: !isLevel0 && beneath.every((tables) => tables.length === 0),
      epoch: inputs.reduce((lowest, table) => Math.min(lowest, table.meta.epoch), Number.POSITIVE_INFINITY),
      targetFileSize: isLevel0 ? Number.POSITIVE_INFINITY : targetFileSize,
      boundaries: cuts ?? (isAligned ? (beneath[0] ?? []).map((table) => table.largestKey.copy()) : []),
      areBoundariesFirm: cuts !== undefined,
    };
  }

  private commit(step: Step, written: readonly Table[]): Promise<void> {
    const { kind, family, outputLevel } = step;
    const { env } = this.store;
    const inputs = tablesOf(step.inputs);
    const outputs = kind === 'move' ? inputs : written;
    const edit: VersionEdit = {
      familyId: family.id,
      removed: step.inputs.flatMap(({ level, tables }) =>
        tables.map(({ meta }) => ({ level, number: meta.number })),
      ),
      added: outputs.map(({ meta }) => ({ level: outputLevel, meta })),
    };
    return this.store.commit([edit], () => {
      family.tree = family.tree.with(inputs, outputLevel, outputs);
      if (kind === 'move') return;
      if (kind === 'merge') env.observer.wrote('compaction', totalBytes(outputs));
      // No read outlasts its turn on this thread, so nothing still uses the inputs.
      for (const table of inputs) {
        table.close();
        env.discard(table.file.path);
      }
    });
  }
}

function closedError(): ShardhostError {
  return new ShardhostError('CLOSED', 'it closed before the compaction finished');
}

import assert from 'node:assert/strict';
import { SeededRandom } from '../seeded-random.js';
import { SimulatedFileSystem, systemError } from '../simulated-file-system.js';
import { leftoversIn } from './folder.js';
import { DIRECTORY, described, Trial, tally } from './trial.js';
import { randomSettings, withFeatures } from './workload.js';

const READING = new Set(['open', 'read', 'size']);
/** While one of these fails, the engine cannot tidy up. */
const TIDYING = new Set(['remove', 'list']);
const LONGEST_RETRY_MS = 5000;
const OUTAGE_STEPS = 5;
/** Their failure is told to the caller, and need not leave the engine unwell. */
const CHANGES_OF_SETTINGS = new Set(['createFamily', 'dropFamily', 'trimHistory', 'prepare']);

const writes = (count) => Array.from({ length: count }, (_, index) => ['write', index % 4 === 3]);
const SCRIPT = [
  ...[...writes(9), ['syncLog'], ...writes(5), ['close']],
  ...[['write', true], ...writes(5), ['flush'], ...writes(2), ['compact'], ...writes(4), ['abandon']],
  ...[...writes(3), ['syncLog'], ['settle']],
];
const FEATURE_SCRIPT = [
  ...[
    ['createFamily'],
    ...writes(8),
    ['trimHistory'],
    ['dropFamily'],
    ...writes(4),
    ['prepare'],
    ['prepare'],
  ],
  ...[
    ...writes(6),
    ['commit'],
    ['configure', { walDir: '/logs/a' }],
    ['close'],
    ['createFamily'],
    ...writes(4),
  ],
  ...[
    ['rollBack'],
    ['prepare'],
    ['flush'],
    ['configure', { walDir: null }],
    ['abandon'],
    ['commit'],
    ...writes(3),
    ['settle'],
  ],
];

/**
 * Runs one workload again and again, with a fault at another position each time: for each kind of
 * call, at up to `positions` places, once and then for a while. Returns counts of what it covered.
 */
export async function checkIoErrors(
  seed,
  { wal, features = false, positions = Number.POSITIVE_INFINITY } = {},
) {
  const random = new SeededRandom(seed);
  const plain = randomSettings(random, wal);
  const settings = features ? withFeatures(plain, random) : plain;
  const calls = await new FaultyRun(seed, settings, { kind: 'nothing' }).run();
  const counts = {};
  for (const kind of [...Object.keys(calls), 'short write', 'full disk']) {
    const total = calls[kind] ?? calls.write;
    const stride = Math.max(1, total / positions);
    for (let at = random.fraction() * stride; at < total; at += stride) {
      for (const lasts of [false, true]) {
        const fault = { kind, position: Math.floor(at) + 1, lasts };
        const label = `${JSON.stringify(fault)}, wal ${settings.options.wal}`;
        await described(label, () => new FaultyRun(seed, settings, fault).run());
        tally(counts, `faults: ${kind}`);
      }
    }
  }
  return counts;
}

class FaultyRun {
  calls = {};
  /** `waiting`, then `active`, then `over`. */
  phase = 'waiting';
  outageSteps = 0;
  isExamining = false;
  failedSyncs = new Set();
  retriedSyncs = [];

  constructor(seed, settings, fault) {
    this.fault = fault;
    this.code = fault.kind === 'full disk' ? 'NO_SPACE' : 'IO_ERROR';
    this.trial = new Trial(new SimulatedFileSystem({ seed }), new SeededRandom(seed), settings);
    this.trial.fs.onOperation = (operation) => this.isExamining || this.intercept(operation);
    this.trial.fs.shortenWrite = ({ length }) => {
      if (fault.kind !== 'short write' || this.phase !== 'active') return length;
      if (!fault.lasts) this.phase = 'over';
      return Math.ceil(length / 2);
    };
  }

  intercept({ kind, path }) {
    const { fault, trial } = this;
    tally(this.calls, kind);
    if (kind === 'create') this.failedSyncs.delete(path);
    if (kind === 'sync' && this.failedSyncs.has(path)) this.retriedSyncs.push(path);
    const trigger = fault.kind === 'short write' || fault.kind === 'full disk' ? 'write' : fault.kind;
    if (kind === trigger && this.calls[kind] === fault.position) {
      this.phase = 'active';
      if (fault.kind === 'full disk') trial.fs.capacityBytes = trial.fs.usedBytes + (fault.position % 3) * 10;
    }
    if (this.phase !== 'active' || kind !== fault.kind) return;
    if (!fault.lasts) this.phase = 'over';
    if (kind === 'sync') this.failedSyncs.add(path);
    throw systemError('EIO', path);
  }

  /** Returns the count of each kind of call. */
  async run() {
    const { trial } = this;
    for (const [name, argument] of trial.settings.hasFeatures ? FEATURE_SCRIPT : SCRIPT) {
      if (trial.lone === undefined) await this.attempt('open');
      if (trial.lone !== undefined) await this.attempt(name, argument);
      if (this.phase === 'active' && ++this.outageSteps >= (this.fault.lasts ? OUTAGE_STEPS : 1))
        await this.endOutage();
    }
    if (this.phase === 'active') await this.endOutage();
    this.isExamining = true;
    await this.checkEnd();
    return this.calls;
  }

  async attempt(name, argument) {
    const { trial, fault } = this;
    const { lone } = trial;
    const hadFault = this.phase !== 'waiting';
    let failure;
    try {
      await trial[name](argument);
    } catch (error) {
      if (error.code !== this.code || fault.kind === 'short write') throw error;
      failure = error;
    }
    // Writes that skipped the log go with an engine that could not flush them.
    if (trial.lone === undefined && !trial.isLogged) trial.acknowledged = trial.durable;

    this.isExamining = true;
    if (name === 'open' && failure) assert.equal(trial.fs.openFileCount, 0);
    else if (name === 'open') this.checkReopened();
    else if (failure && trial.lone !== undefined && !CHANGES_OF_SETTINGS.has(name))
      await this.checkReported(name, lone);
    if (failure || (!hadFault && this.phase !== 'waiting')) await this.checkCrash(trial.afterPowerLoss());
    this.isExamining = false;
    if (trial.lone !== undefined && (failure || this.phase === 'active' || name === 'flush'))
      this.checkReads();
  }

  /** Until a flush has retired its log, a power cut can still bring back a refused batch. */
  checkReopened() {
    const { trial } = this;
    const batches = [...trial.batches];
    trial.checkPrefix();
    trial.batches = batches.slice(0, trial.acknowledged + 1);
  }

  async checkReported(name, { engine, logs }) {
    assert(
      logs.some(({ level }) => level === 'error'),
      'the failure is not in the log',
    );
    const hasRecovered = logs.at(-1).message.endsWith('works again');
    if (!hasRecovered) assert.equal(engine.error?.code, this.code);
    if (name !== 'write') return;
    const killed = this.trial.afterKill();
    killed.batches.length = this.trial.acknowledged;
    await described('a kill after a refused write', () => this.checkCrash(killed));
  }

  checkReads() {
    try {
      this.trial.checkContents();
    } catch (error) {
      if (error.code !== 'IO_ERROR' || !READING.has(this.fault.kind)) throw error;
    }
  }

  async checkCrash(crashed) {
    crashed.fs.capacityBytes = Number.POSITIVE_INFINITY;
    crashed.checkOptionsFile();
    await crashed.open();
    crashed.checkPrefix();
    await crashed.abandon();
  }

  /** Lets background work be retried so many times. */
  async wait(retries) {
    const { trial } = this;
    for (let done = 0; done < retries && trial.lone !== undefined; done++) {
      trial.clock.advance(LONGEST_RETRY_MS);
      await trial.finish(trial.lone.rest());
    }
  }

  fileCount() {
    const { fs } = this.trial;
    this.isExamining = true;
    const count = fs.stat(DIRECTORY) === undefined ? 0 : fs.list(DIRECTORY).length;
    this.isExamining = false;
    return count;
  }

  async endOutage() {
    const { trial, fault } = this;
    if (fault.lasts && !TIDYING.has(fault.kind)) {
      await this.wait(2);
      const before = this.fileCount();
      await this.wait(4);
      assert(this.fileCount() <= before + 2, 'files pile up with each attempt');
    }
    this.phase = 'over';
    trial.fs.capacityBytes = Number.POSITIVE_INFINITY;
    await this.wait(2);
    if (trial.lone !== undefined) assert(trial.lone.engine.isHealthy, 'it does not resume by itself');
  }

  async checkEnd() {
    const { trial } = this;
    if (trial.lone === undefined) {
      await trial.open();
      trial.checkPrefix();
    }
    await this.wait(2);
    await trial.write(true);
    if (!trial.isLogged) await trial.flush();
    await described('a power cut at the end', () => this.checkCrash(trial.afterPowerLoss(0)));
    await trial.settle();
    assert.equal(trial.lone.engine.error, undefined);
    trial.checkContents();
    await trial.close();
    if (TIDYING.has(this.fault.kind)) {
      await trial.open();
      await trial.settle();
      await trial.close();
    }
    assert.deepEqual(leftoversIn(trial.fs, DIRECTORY), []);
    assert.deepEqual(this.retriedSyncs, []);
  }
}

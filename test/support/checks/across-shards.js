// Batches across shards: lone engines and the coordinator's record on one disk, driven as the host does.
import assert from 'node:assert/strict';
import { basename } from 'node:path';
import { Decisions } from '../../../dist/shards/coordinator/decisions.js';
import { ensureDirectory } from '../../../dist/src/io/files.js';
import { SeededRandom } from '../seeded-random.js';
import { SimulatedFileSystem, systemError } from '../simulated-file-system.js';
import { CHANGES } from './power-loss.js';
import { described, Trial, tally } from './trial.js';
import { randomSettings, WAL_DIRS, withFeatures } from './workload.js';

const ROOT = '/host';
const RETRY_MS = 5000;
const MAX_ATTEMPTS = 4;
/** After a failed call, the host crashes before each of so many operations. */
const CRASHES_AFTER_FAULT = 2;

/**
 * Cuts the power and kills the host at a share of the file operations, and then fails a share of them,
 * one in each run. Those on the record of decisions always count. Returns counts of what it covered.
 */
export async function checkAcrossShards(
  seed,
  { batches = 4, cutShare = 1, faultShare = 1, ignoreSync } = {},
) {
  const random = new SeededRandom(seed);
  const counts = {};
  const isChosen = (path, share) => random.fraction() < share || path.includes('DECISIONS') || path === ROOT;
  const run = async (label, intercept) => {
    const host = await Host.create(seed, ignoreSync);
    const crashes = [];
    const crash = (when) => {
      crashes.push([
        'power cuts',
        when,
        host.after('power cut', random.pick([0, random.between(1, 2 ** 30)])),
      ]);
      crashes.push(['kills', when, host.after('kill')]);
    };
    let position = 0;
    host.fs.onOperation = ({ kind, path }) => {
      if (CHANGES.has(kind)) intercept(++position, path, () => crash(`before ${kind} ${basename(path)}`));
    };
    await described(label, () => host.work(batches, crash));
    for (const [kind, when, crashed] of crashes) {
      tally(counts, kind);
      await described(`${kind}, ${when}, ${label}`, () => crashed.checkRecovery(counts));
    }
  };

  const faults = [];
  await run('with no fault', (position, path, crash) => {
    if (isChosen(path, cutShare)) crash();
    if (faultShare > 0 && isChosen(path, faultShare)) faults.push(position);
  });
  for (const fault of faults) {
    tally(counts, 'faults');
    await run(`with a fault at operation ${fault}`, (position, path, crash) => {
      if (position === fault) throw systemError('EIO', path);
      if (position > fault && position <= fault + CRASHES_AFTER_FAULT) crash();
    });
  }
  return counts;
}

/** For a call that may meet the fault. */
function succeeds(promise) {
  return promise.then(
    () => true,
    (error) => (error.code === 'IO_ERROR' ? false : Promise.reject(error)),
  );
}

class Host {
  /** By id: its shards' places in `trials`, and `isCommitted` once anyone has been told. */
  batches = new Map();

  constructor(fs, random, trials) {
    Object.assign(this, { fs, random, trials, decisions: new Decisions(fs, ROOT) });
  }

  static async create(seed, ignoreSync) {
    const random = new SeededRandom(`host ${seed}`);
    const fs = new SimulatedFileSystem({ seed, pageBytes: random.pick([64, 4096]) });
    await ensureDirectory(fs, `${ROOT}/shards`);
    const trials = Array.from({ length: random.between(2, 3) }, (_, index) => {
      const plain = randomSettings(random, random.pick(['buffered', 'buffered', 'sync']));
      const settings = index === 0 ? withFeatures(plain, random) : plain;
      const trial = new Trial(fs, random, { ...settings, directory: `${ROOT}/shards/${index}` });
      trial.configure({ mergeOperator: 'stringappend', walDir: random.pick([null, ...WAL_DIRS]) });
      return trial;
    });
    for (const trial of trials) await trial.open();
    fs.ignoreSync = ignoreSync;
    return new Host(fs, random, trials);
  }

  after(crash, seed) {
    const fs = crash === 'kill' ? this.fs.afterKill() : this.fs.afterPowerLoss(seed);
    const trials = this.trials.map((trial) => trial.on(fs, crash));
    return Object.assign(new Host(fs, this.random, trials), { batches: new Map(this.batches) });
  }

  async work(count, crash) {
    const { random, trials } = this;
    for (let number = 1; number <= count; number++) {
      for (const trial of trials) await succeeds(trial.write());
      if (random.fraction() < 0.3) await succeeds(trials[0][random.pick(['prepare', 'prepare', 'commit'])]());
      await this.writeAcross(`batch${number}`);
    }
    crash('at the end');
    this.fs.onOperation = undefined;
    await this.checkAndEnd();
  }

  async writeAcross(id) {
    const { random, trials } = this;
    const shards = [...trials.keys()].toSpliced(random.between(0, 2), trials.length - 2);
    this.batches.set(id, { shards });
    const pledged = await Promise.all(shards.map((shard) => succeeds(trials[shard].hold('pledge', id))));
    // The budget may want a shard's memory while it waits, and its pledge then moves to a new log.
    if (random.fraction() < 0.5) trials[random.pick(shards)].lone.engine.releaseMemory();
    // A shard that has lost its worker asks before the batch is decided.
    if (random.fraction() < 0.15) await this.settle(shards[0]);
    let outcome = false;
    if (pledged.every(Boolean)) {
      outcome = undefined;
      const told = this.decisions.commit(id, shards.map(String)).then((isCommitted) => {
        outcome = isCommitted;
        this.told(id, isCommitted);
      });
      await succeeds(told);
    }
    for (const shard of shards) await this.settle(shard, outcome);
  }

  told(id, isCommitted) {
    const batch = this.batches.get(id);
    assert.equal(isCommitted, batch.isCommitted ?? isCommitted, `the outcome of ${id} has changed`);
    this.batches.set(id, { ...batch, isCommitted });
  }

  /** A shard serves nothing until it is rid of its pledge. */
  async settle(shard, outcome) {
    const trial = this.trials[shard];
    const { undecided } = trial.lone.engine;
    const attempt = async ({ name }) => {
      const isCommitted = outcome ?? (await this.decisions.isCommitted(String(shard), name));
      this.told(name, isCommitted);
      if (isCommitted) await trial.commitHeld(undecided.pledge);
      else undecided.remove(undecided.pledge);
    };
    for (let attempts = 0; undecided.pledge !== undefined; attempts++) {
      assert(attempts < MAX_ATTEMPTS, 'a pledge cannot be settled');
      if (!(await succeeds(attempt(undecided.pledge)))) trial.clock.advance(RETRY_MS);
    }
  }

  /** Shards open when they are needed, so the power may fail again when only one has settled. */
  async checkRecovery(counts, mayNest = true) {
    let again;
    for (const [shard, trial] of this.trials.entries()) {
      await trial.open();
      trial.checkPrefix();
      if (trial.lone.engine.undecided.pledge === undefined) continue;
      tally(counts, 'pledges found');
      await this.settle(shard);
      await trial.write(true);
      if (mayNest) again ??= this.after('power cut', 0);
    }
    await this.checkAndEnd();
    if (again)
      await described('after one shard has settled, and another cut', () =>
        again.checkRecovery(counts, false),
      );
  }

  async checkAndEnd() {
    for (const [id, { shards, isCommitted }] of this.batches) {
      const times = shards.map((shard) => this.trials[shard].timesApplied(id));
      assert(
        times.every((count) => count === Number(isCommitted ?? false)),
        `${id} is applied ${times} times`,
      );
    }
    for (const trial of this.trials) {
      trial.checkContents();
      await trial.abandon();
    }
    assert.equal(this.fs.openFileCount, 0);
  }
}

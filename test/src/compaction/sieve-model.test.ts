// Merges, range deletions, timestamps and snapshots together, in one engine and without threads or a
// disk. MODEL_SEED is the first seed and MODEL_RUNS how many to run.
import { expect, test } from 'vitest';
import { Draws } from '../../shards/model/draws.js';
import { History } from '../../shards/model/history.js';
import { LoneFamily } from '../../shards/model/lone-family.js';

const STEP_COUNT = 400;
const MAX_SNAPSHOTS = 4;

class Trial {
  /** Each has a `sequence` for the engine and `arrivals` for the model. */
  snapshots = [];
  label = '';

  constructor(seed) {
    const draws = new Draws(seed);
    this.draws = draws;
    this.meaning = { ...draws.meaning(), timestamps: draws.chance(0.5) };
    this.history = new History('default', this.meaning);
    // With few keys, each has many versions in every level.
    this.keys = draws.several(3, draws.pick([10, 300]), () => draws.key());
  }

  drawOptions() {
    const { draws } = this;
    // Tables that do not compress are cut more often.
    return {
      ...this.meaning,
      ...draws.layout(),
      compression: 'none',
      writeBufferSize: draws.pick([1024, 8192]),
    };
  }

  stamped(writes) {
    const { draws, history } = this;
    return writes.map((write) => ({ ...write, time: history.hasTimes ? draws.time(history) : undefined }));
  }

  drawWrites(most) {
    const { draws } = this;
    return draws.several(1, most, () =>
      draws.chance(0.04) ? draws.rangeDeletion() : draws.write(this.history, draws.pick(this.keys)),
    );
  }

  async apply(drawn) {
    const writes = this.stamped(drawn);
    for (const write of writes) this.history.add(write);
    await this.family.write(writes);
  }

  write() {
    return this.apply(this.drawWrites(8));
  }

  fill() {
    return this.apply(this.draws.stretch());
  }

  snapshot() {
    if (this.snapshots.length === MAX_SNAPSHOTS) this.release();
    this.snapshots.push({ sequence: this.family.snapshot(), arrivals: this.history.arrivals });
  }

  release() {
    const [held] = this.snapshots.splice(this.draws.between(0, this.snapshots.length - 1), 1);
    if (held !== undefined) this.family.release(held.sequence);
  }

  async trim() {
    if (!this.history.hasTimes) return;
    this.history.floor = this.draws.time(this.history);
    await this.family.trimHistory(this.history.floor);
  }

  flush() {
    return this.family.engine.flush();
  }

  async compact() {
    await this.family.engine.compact();
    for (const held of [undefined, ...this.snapshots])
      this.expectScan({}, { ...held, time: this.drawTime() });
  }

  /** Lets the jobs under way go a step further. */
  pause() {
    return new Promise(setImmediate);
  }

  reopen() {
    this.snapshots = [];
    return this.family.reopen(this.drawOptions());
  }

  drawTime() {
    return this.history.hasTimes ? this.draws.maybe(0.7, () => this.draws.time(this.history)) : undefined;
  }

  read() {
    const { draws } = this;
    const view = {
      ...draws.maybe(0.7, () => draws.pick(this.snapshots)),
      time: this.drawTime(),
      own: draws.maybe(0.2, () => this.stamped(this.drawWrites(20))),
    };
    const keys = draws.several(8, 8, () => draws.pick(this.keys));
    expect(
      keys.map((key) => this.family.get(key, view)),
      this.label,
    ).toEqual(keys.map((key) => this.history.get(key, view)));
    const { gte, lt, reverse } = draws.range();
    this.expectScan({ gte, lt, reverse, pageEntries: draws.pick([3, 1000]) }, view);
  }

  expectScan(range, view) {
    expect(this.family.scan(range, view).rows, this.label).toEqual(this.history.rows(range, view));
  }
}

const STEPS = [
  [100, 'write'],
  [3, 'fill'],
  [25, 'read'],
  [20, 'pause'],
  [6, 'snapshot'],
  [6, 'release'],
  [6, 'trim'],
  [10, 'flush'],
  [2, 'compact'],
  [1, 'reopen'],
];

const { MODEL_SEED = 1, MODEL_RUNS = 12 } = process.env;
const seeds = Array.from({ length: Number(MODEL_RUNS) }, (_, index) => Number(MODEL_SEED) + index);

/** With this one, a step of `compact` meets trimmed history that upper tables overlap. */
const TRIMMED_UNDER_UPPER_TABLES = 79;
if (process.env.MODEL_SEED === undefined) seeds.push(TRIMMED_UNDER_UPPER_TABLES);

test.each(seeds)('no flush or compaction changes what any reader sees, seed %i', async (seed) => {
  const trial = new Trial(seed);
  trial.family = await LoneFamily.open(trial.drawOptions());
  for (let index = 0; index < STEP_COUNT; index++) {
    const step = trial.draws.weighted(STEPS);
    trial.label = `step ${index}, ${step}`;
    await trial[step]();
  }
  trial.label = 'at the end';
  await trial.compact();

  // With no snapshot and no history, one put is left of each key. FIFO rewrites nothing.
  await trial.family.reopen({ ...trial.meaning, compaction: { style: 'leveled' } });
  if (trial.history.hasTimes) await trial.family.trimHistory(2n ** 64n - 1n);
  await trial.family.engine.compact();
  trial.expectScan({}, {});
  expect(trial.family.stored).toEqual({
    entries: trial.history.rows({}).length,
    merges: 0,
    rangeDeletions: 0,
  });
  await trial.family.engine.close();
});

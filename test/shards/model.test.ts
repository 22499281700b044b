// MODEL_SEED is the first seed and MODEL_RUNS how many to run. One seed alone repeats its calls.
import { expect, test } from 'vitest';
import * as reads from './model/reads.js';
import { Run } from './model/run.js';
import { transact } from './model/transactions.js';
import * as upkeep from './model/upkeep.js';
import * as writes from './model/writes.js';

const STEP_COUNT = 600;
const STEPS = [
  [70, writes.write],
  [35, writes.batch],
  [8, writes.fill],
  [12, writes.deleteRange],
  [8, writes.hostBatch],
  [3, writes.refusedWrite],
  [25, reads.get],
  [10, reads.getMany],
  [20, reads.scan],
  [6, reads.openIterator],
  [20, reads.advance],
  [4, reads.closeIterator],
  [2, reads.refusedRead],
  [4, reads.snapshot],
  [2, reads.hostSnapshot],
  [5, reads.closeSnapshot],
  [30, transact],
  [4, upkeep.flush],
  [3, upkeep.compact],
  [5, upkeep.trimHistory],
  [4, upkeep.toggleFamily],
  [3, upkeep.tune],
  [0.3, upkeep.reopen],
];

const { MODEL_SEED = 20, MODEL_RUNS = 4 } = process.env;
const seeds = Array.from({ length: Number(MODEL_RUNS) }, (_, index) => Number(MODEL_SEED) + index);

async function takeSteps(run) {
  const { draws } = run;
  let shard = draws.pick(run.shards);
  let family = draws.pick(shard.families);
  for (let index = 0; index < STEP_COUNT; index++) {
    // Steps stay with one family for a while, so that they meet each other's writes in memtables too.
    if (!shard.families.includes(family) || draws.chance(0.15)) {
      shard = draws.pick(run.shards);
      family = draws.pick(shard.families);
    }
    const step = index === STEP_COUNT / 2 ? upkeep.reopen : draws.weighted(STEPS);
    run.label = `step ${index}, ${step.name} on ${shard.name}/${family.name}`;
    await step(run, shard, family);
    if (draws.chance(0.25)) await run.settle();
  }
  run.label = 'at the end';
  await upkeep.reopen(run, shard);
  reads.scanEverything(run);
  await run.settle();
}

test.each(seeds)(
  'the public API agrees with a model under random options and calls, seed %i',
  async (seed) => {
    const run = new Run(seed);
    await run.open();
    try {
      await takeSteps(run);
    } finally {
      await run.host.close();
    }
    expect(run.work.flushes).toBeGreaterThan(20);
    expect(run.work.compactions).toBeGreaterThan(4);
    expect(run.work.reopens).toBeGreaterThan(1);
  },
);

// A history of writes that leaves a shard in as many states at once as it can.
import assert from 'node:assert/strict';
import { setTimeout as sleep } from 'node:timers/promises';
import { SeededRandom } from '../../support/seeded-random.js';
import { apply, hex, randomChanges } from './rows.js';
import { write } from './shard.js';

const MAX_TINY_FLUSHES = 24;
const TINY = ['key0', 'key999'].map((key) => [hex(key), hex('in level 0')]);

export function historyOf(seed) {
  const random = new SeededRandom(seed);
  // It does not compress, and makes the last level large enough to need one above it.
  const noise = () => hex(Uint8Array.from({ length: 1000 }, () => random.between(0, 255)));
  const ballast = Array.from({ length: 300 }, (_, index) => [hex(`ballast${index}`), noise()]);
  const parts = {
    base: [...randomChanges(random, 6000), ...ballast, ['', hex('of the empty key')], [hex('empty'), '']],
    overwrites: randomChanges(random, 2500),
    tiny: TINY,
    logged: [...randomChanges(random, 60), ['', ''], ['ff'.repeat(1000), hex('of a long key')]],
  };
  const model = new Map();
  for (const changes of Object.values(parts)) apply(model, changes);
  return { ...parts, model };
}

/** One of the batches that follow the history until the writer is killed. */
export function tailBatch(number) {
  return ['a', 'b'].map((half) => [hex(`tail ${half} ${number}`), hex(`${number}`.repeat(20))]);
}

async function settledLevels(host) {
  for (let calm = 0; ; await sleep(5)) {
    const { resources, shards } = await host.stats();
    calm = resources.compactionPool.running + resources.compactionPool.queued === 0 ? calm + 1 : 0;
    if (calm === 3) return shards.main.levels;
  }
}

/** Tiny flushes are merged with each other: level 0 then shrinks but does not empty. */
async function mergeWithinLevel0(shard, host) {
  for (let flushes = 0; flushes < MAX_TINY_FLUSHES; flushes++) {
    const before = (await settledLevels(host))[0].files;
    await write(shard, TINY);
    await shard.flush();
    const after = (await settledLevels(host))[0].files;
    if (after > 0 && after < before) return;
  }
  assert.fail('level 0 was never merged');
}

/** The snapshot is left open, so that the tables keep old versions. */
export async function writeHistory(shard, host, { base, overwrites, logged }) {
  await write(shard, base);
  await shard.compact();
  await shard.snapshot();
  await write(shard, overwrites);
  await mergeWithinLevel0(shard, host);
  await write(shard, logged);
}

import assert from 'node:assert/strict';
import { Decisions } from '../../../dist/shards/coordinator/decisions.js';
import { SeededRandom } from '../seeded-random.js';
import { SimulatedFileSystem, systemError } from '../simulated-file-system.js';
import { described, tally } from './trial.js';

/** The long name soon makes the file due for a rewrite. */
const SHARDS = ['a', 'b', 'long'.repeat(10_000)];
const COMMITS = 8;

/**
 * The record of batches across shards by itself, through failed calls and kills: once it has given an
 * answer, no power cut changes that. Returns counts of what it covered.
 */
export async function checkDecisions(seed, { rounds = 10, ignoreSync } = {}) {
  const random = new SeededRandom(seed);
  const counts = {};
  for (let round = 0; round < rounds; round++) {
    let fs = new SimulatedFileSystem({ seed, pageBytes: 4096 });
    let decisions = new Decisions(fs, '/');
    const answers = new Map();
    for (let number = 0; number < COMMITS; number++) {
      const [shard, batch] = [random.pick(SHARDS), `batch${number}`];
      let killed;
      fs.ignoreSync = ignoreSync;
      fs.onOperation = ({ kind, path }) => {
        if (random.fraction() < 0.05) killed ??= fs.afterKill();
        if (kind === 'rename') tally(counts, 'rewrites');
        if (random.fraction() < 0.05) throw systemError('EIO', path);
      };
      let answer = await decisions
        .commit(batch, [shard])
        .catch((error) => assert.equal(error.code, 'IO_ERROR'));
      fs.onOperation = undefined;
      if (answer === undefined && random.fraction() < 0.5) killed ??= fs.afterKill();
      if (killed !== undefined) {
        [fs, decisions, answer] = [
          Object.assign(killed, { ignoreSync }),
          new Decisions(killed, '/'),
          undefined,
        ];
        tally(counts, 'kills');
      }
      answers.set(shard, [batch, answer ?? (await decisions.isCommitted(shard, batch))]);
      for (const cutSeed of [0, random.between(1, 2 ** 30)]) {
        const after = new Decisions(fs.afterPowerLoss(cutSeed), '/');
        tally(counts, 'power cuts');
        await described(`power cuts, after ${batch} of round ${round}`, async () => {
          for (const [name, [id, isCommitted]] of answers)
            assert.equal(await after.isCommitted(name, id), isCommitted);
        });
      }
    }
  }
  return counts;
}

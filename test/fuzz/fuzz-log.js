import { SeededRandom } from '../support/seeded-random.js';
import { runRounds } from './guard.js';
import { mutatedLog } from './log-records.js';

import { exercise, pathsOf, readFile, sampleDatabase, writeFile } from './sample-database.js';

export async function fuzzLog(seed, rounds = 100) {
  const random = new SeededRandom(seed);
  const sample = await sampleDatabase(random);
  return runRounds('fuzzLog', seed, rounds, () => {
    const fs = sample.afterKill();
    const path = pathsOf(fs, /\.log$/).at(-1);
    writeFile(fs, path, mutatedLog(readFile(fs, path), random));
    return exercise(fs, random);
  });
}

import { SeededRandom } from '../support/seeded-random.js';
import { runRounds } from './guard.js';
import { mutatedLog } from './log-records.js';

import {
  exercise,
  FEATURE_OPTIONS,
  pathsOf,
  readFile,
  sampleDatabase,
  writeFile,
} from './sample-database.js';

export async function fuzzLog(seed, rounds = 100) {
  const random = new SeededRandom(seed);
  const samples = [
    { sample: await sampleDatabase(random), options: {} },
    { sample: await sampleDatabase(random, true), options: FEATURE_OPTIONS },
  ];
  return runRounds('fuzzLog', seed, rounds, () => {
    const { sample, options } = random.pick(samples);
    const fs = sample.afterKill();
    const path = random.pick(pathsOf(fs, /\.log$/).filter((log) => fs.stat(log).size > 0));
    writeFile(fs, path, mutatedLog(readFile(fs, path), random));
    return exercise(fs, random, options);
  });
}

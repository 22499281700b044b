import { SeededRandom } from '../support/seeded-random.js';
import { runRounds } from './guard.js';
import { mutatedLog } from './log-records.js';
import { mutated } from './mutate.js';
import {
  exercise,
  FEATURE_OPTIONS,
  pathsOf,
  readFile,
  sampleDatabase,
  writeFile,
} from './sample-database.js';

export async function fuzzManifest(seed, rounds = 100) {
  const random = new SeededRandom(seed);
  const samples = [
    { sample: await sampleDatabase(random), options: {} },
    { sample: await sampleDatabase(random, true), options: FEATURE_OPTIONS },
  ];
  return runRounds('fuzzManifest', seed, rounds, () => {
    const { sample, options } = random.pick(samples);
    const fs = sample.afterKill();
    const [pattern, mutate] = random.fraction() < 0.05 ? [/^CURRENT$/, mutated] : [/^MANIFEST/, mutatedLog];
    const path = pathsOf(fs, pattern).at(-1);
    writeFile(fs, path, mutate(readFile(fs, path), random));
    return exercise(fs, random, options);
  });
}

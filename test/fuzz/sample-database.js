// A small database of our own, and a run through everything that reads it.
import assert from 'node:assert/strict';
import { LoneEngine } from '../support/lone-engine.js';
import { SimulatedFileSystem } from '../support/simulated-file-system.js';
import { assertRefusal } from './guard.js';

const DIRECTORY = '/db';
/** Nothing is cached, so a reader that goes round in circles keeps calling the file system. */
const MAX_OPERATIONS = 20_000;
const PAGE_ENTRIES = 7;

const keyOf = (random) => `key${random.between(0, random.pick([3, 200]))}`;

export function readFile(fs, path) {
  const file = fs.open(path, 'read');
  const bytes = Buffer.alloc(file.size());
  file.read(bytes, 0, bytes.length, 0);
  file.close();
  return bytes;
}

export function writeFile(fs, path, bytes) {
  const file = fs.open(path, 'create');
  file.write(bytes, 0, bytes.length, 0);
  file.close();
}

export function pathsOf(fs, pattern) {
  return fs
    .list(DIRECTORY)
    .filter((name) => pattern.test(name))
    .sort()
    .map((name) => `${DIRECTORY}/${name}`);
}

/** Tables in two levels and a log, after a kill or a clean close. */
export async function sampleDatabase(random) {
  const fs = new SimulatedFileSystem();
  const lone = await LoneEngine.open(fs, DIRECTORY, {
    writeBufferSize: 1 << 20,
    compression: random.pick(['none', 'none', 'lz4']),
  });
  for (const finish of ['compact', 'flush', 'flush', undefined]) {
    for (let batch = 0; batch < 20; batch++) {
      const entries = Array.from({ length: random.between(1, 3) }, () => [
        keyOf(random),
        random.fraction() < 0.2 ? undefined : 'value'.repeat(random.between(0, 8)),
      ]);
      await lone.write(entries, { sync: random.fraction() < 0.1 });
    }
    if (finish !== undefined) await lone.engine[finish]();
  }
  if (random.fraction() < 0.3) await lone.write([['long', 'spans two log blocks'.repeat(2000)]]);
  await lone.settle();
  const killed = fs.afterKill();
  await lone.engine.close();
  return random.pick([fs, killed]);
}

/** Opens, reads, writes, compacts and reopens. It carries on after a refusal, and throws it at the end. */
export async function exercise(fs, random) {
  let operations = 0;
  fs.onOperation = () => assert.ok(++operations < MAX_OPERATIONS, 'a reader does not come to an end');
  const lone = await LoneEngine.open(fs, DIRECTORY);
  const steps = [
    () => lone.scan({ pageEntries: PAGE_ENTRIES }),
    () => lone.scan({ pageEntries: PAGE_ENTRIES, reverse: true }),
    ...Array.from({ length: 10 }, () => () => lone.get(keyOf(random))),
    () => lone.write([[keyOf(random), 'new']]),
    () => lone.engine.compact(),
    () => lone.scan({ pageEntries: PAGE_ENTRIES }),
    () => lone.engine.close(),
    async () => (await LoneEngine.open(fs, DIRECTORY)).engine.close(),
  ];
  const errors = [];
  for (const step of steps) {
    try {
      await step();
    } catch (error) {
      errors.push(error);
    }
  }
  errors.forEach(assertRefusal);
  assert.equal(fs.openFileCount, 0);
  if (errors.length > 0) throw errors[0];
}

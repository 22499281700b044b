// A small database of our own, and a run through everything that reads it.
import assert from 'node:assert/strict';
import { randomBatch } from '../support/checks/workload.js';
import { LoneEngine } from '../support/lone-engine.js';
import { SimulatedFileSystem } from '../support/simulated-file-system.js';
import { assertRefusal } from './guard.js';

const DIRECTORY = '/db';
/** Nothing is cached, so a reader that goes round in circles keeps calling the file system. */
const MAX_OPERATIONS = 20_000;
const PAGE_ENTRIES = 7;
export const FEATURE_OPTIONS = { mergeOperator: 'stringappend' };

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

/** Writes of every kind to two more families, a prepared transaction and a pledge. */
async function addFeatures(lone, random) {
  await lone.engine.families.create('timed', { timestamps: true });
  await lone.engine.families.create('quick', { writeBufferSize: 1024 });
  await lone.engine.families.trimHistory('timed', 1n);
  const batchAt = (time) =>
    randomBatch(random, { keys: 20, keyPadding: 0, hasFeatures: true }, lone.engine.families.names, time);
  for (let time = 1; time < 20; time++) await lone.write(batchAt(time));
  await lone.settle();
  for (const name of ['committed', 'undone', 'open']) await lone.hold('transaction', name, batchAt(20));
  const { transactions } = lone.engine.undecided;
  await lone.commitHeld(transactions.get('committed'));
  await lone.rollBack(transactions.get('undone'));
  await lone.hold('pledge', 'batch', batchAt(21));
}

/** Tables in two levels and a log, after a kill or a clean close. */
export async function sampleDatabase(random, hasFeatures = false) {
  const fs = new SimulatedFileSystem();
  const lone = await LoneEngine.open(fs, DIRECTORY, {
    ...(hasFeatures ? FEATURE_OPTIONS : {}),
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
  if (hasFeatures) await addFeatures(lone, random);
  await lone.settle();
  const killed = fs.afterKill();
  await lone.engine.close();
  return random.pick([fs, killed]);
}

/** Opens, reads, writes, compacts and reopens. It carries on after a refusal, and throws it at the end. */
export async function exercise(fs, random, options = {}) {
  let operations = 0;
  fs.onOperation = () => assert.ok(++operations < MAX_OPERATIONS, 'a reader does not come to an end');
  const lone = await LoneEngine.open(fs, DIRECTORY, options);
  const steps = [
    ...lone.engine.families.names.map((family) => () => lone.scan({ family, pageEntries: PAGE_ENTRIES })),
    ...lone.engine.undecided.all.toReversed().map((held) => () => lone.commitHeld(held)),
    () => lone.scan({ pageEntries: PAGE_ENTRIES, reverse: true }),
    ...Array.from({ length: 10 }, () => () => lone.get(keyOf(random))),
    () => lone.write([[keyOf(random), 'new']]),
    () => lone.engine.compact(),
    () => lone.scan({ pageEntries: PAGE_ENTRIES }),
    () => lone.engine.close(),
    async () => (await LoneEngine.open(fs, DIRECTORY, options)).engine.close(),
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

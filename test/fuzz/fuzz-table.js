import assert from 'node:assert/strict';
import { FOOTER_BYTES } from '../../dist/src/table/footer.js';
import { build, cursorOver, mayContain, open, records, slice, USE } from '../src/table/sample-table.js';
import { SeededRandom } from '../support/seeded-random.js';
import { assertRefusal, runRounds } from './guard.js';
import { mutated, mutateInPlace } from './mutate.js';
import { exercise, pathsOf, readFile, sampleDatabase, writeFile } from './sample-database.js';
import { blocksOf, payloadOf, repairBlock } from './table-blocks.js';

function mutatedTable(table, random) {
  const { data, indexPartitions, filterPartitions, ...single } = blocksOf(table);
  const kinds = [
    data,
    data,
    indexPartitions,
    filterPartitions,
    [single.index],
    ...Object.values(single).map((one) => (one ? [one] : [])),
  ];
  const block = random.pick(random.pick(kinds.filter((blocks) => blocks.length > 0)));
  switch (random.between(0, 11)) {
    case 0:
      return mutated(table, random);
    case 1:
      mutateInPlace(table.subarray(-FOOTER_BYTES), random);
      return table;
    case 2:
      table[block.offset + block.size] = random.between(0, 8);
      break;
    default:
      mutateInPlace(payloadOf(table, block), random);
  }
  repairBlock(table, block);
  return table;
}

const ENTRIES = records(120);

/** A table with the blocks that the sample database lacks. */
function loneTable(compression, random) {
  const options = {
    compression,
    dictionarySize: 256,
    partitioned: random.fraction() < 0.7,
    prefixLength: 9,
    timestamps: random.fraction() < 0.5,
    blockSize: 1024,
  };
  return build(options, ENTRIES, [
    ['a', 'user00003', 500, 1n],
    ['user00007', 'z', 501, 2n],
  ]);
}

const resized = (meta, bytes) => ({ meta: { ...meta, size: bytes.length }, bytes });

function readAll(table, random) {
  const [key] = random.pick(ENTRIES);
  const step = random.pick(['next', 'previous']);
  const cursor = cursorOver(table);
  cursor[step === 'next' ? 'seek' : 'seekBefore'](slice(random.pick([key, step === 'next' ? '' : 'z'])));
  for (let steps = 0; cursor.valid; cursor[step]())
    assert.ok(++steps < 10_000, 'a cursor does not come to an end');
  mayContain(table, key);
  table.mayContainPrefix(slice(key), USE);
  table.tombstones().collect(slice(key), []);
}

export async function fuzzTable(seed, rounds = 100) {
  const random = new SeededRandom(seed);
  const sample = await sampleDatabase(random);
  const loneTables = ['lz4', 'zlib', 'zstd', 'none'].map((compression) => loneTable(compression, random));
  return runRounds('fuzzTable', seed, rounds, async () => {
    // They cost far less than a database does.
    for (const table of loneTables) {
      try {
        readAll(
          open({ ...table, ...resized(table.meta, mutatedTable(Buffer.from(table.bytes), random)) }),
          random,
        );
      } catch (error) {
        assertRefusal(error);
      }
    }
    const fs = sample.afterKill();
    const path = random.pick(pathsOf(fs, /\.sst$/));
    writeFile(fs, path, mutatedTable(readFile(fs, path), random));
    return exercise(fs, random);
  });
}

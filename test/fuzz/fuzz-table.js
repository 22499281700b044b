import { FOOTER_BYTES } from '../../dist/src/table/footer.js';
import { SeededRandom } from '../support/seeded-random.js';
import { runRounds } from './guard.js';
import { mutated, mutateInPlace } from './mutate.js';
import { exercise, pathsOf, readFile, sampleDatabase, writeFile } from './sample-database.js';
import { blocksOf, payloadOf, repairBlock } from './table-blocks.js';

function mutatedTable(table, random) {
  const { data, index, filter, properties, metaindex } = blocksOf(table);
  const block = random.pick([
    random.pick(data),
    random.pick(data),
    index,
    index,
    filter,
    properties,
    metaindex,
  ]);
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

export async function fuzzTable(seed, rounds = 100) {
  const random = new SeededRandom(seed);
  const sample = await sampleDatabase(random);
  return runRounds('fuzzTable', seed, rounds, () => {
    const fs = sample.afterKill();
    const path = random.pick(pathsOf(fs, /\.sst$/));
    writeFile(fs, path, mutatedTable(readFile(fs, path), random));
    return exercise(fs, random);
  });
}

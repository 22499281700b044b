import { ByteWriter } from '../../dist/src/bytes/byte-writer.js';
import { Slice } from '../../dist/src/bytes/region.js';
import { decodeEdit, encodeEdit } from '../../dist/src/manifest/version-edit.js';
import { inspect } from '../../dist/src/recovery/inspect.js';
import { SeededRandom } from '../support/seeded-random.js';
import { runRounds } from './guard.js';
import { logOf, readerOver, recordsOf } from './log-records.js';
import { mutated } from './mutate.js';
import { pathsOf, readFile, sampleDatabase, writeFile } from './sample-database.js';

const LINES = [
  'num_levels=7',
  'num_levels=3',
  'allow_2pc=true',
  'wal_dir=/db',
  'wal_dir=C\\:\\\\logs\\#1 # a comment',
  'compaction_style=kCompactionStyleFIFO',
  'merge_operator={id=StringAppendOperator;delimiter=|}',
  '[TableOptions/PlainTable "default"]',
];

/** The options file is read only where the manifest lacks our tag. */
function disown(fs) {
  const path = pathsOf(fs, /^MANIFEST/).at(-1);
  const edits = recordsOf(readerOver(readFile(fs, path))).map((record) => decodeEdit(Slice.over(record)));
  const records = edits.map((edit) =>
    encodeEdit({ ...edit, requiredLog: undefined }, new ByteWriter()).copy(),
  );
  writeFile(fs, path, logOf(records));
}

export async function fuzzOptions(seed, rounds = 500) {
  const random = new SeededRandom(seed);
  const fs = await sampleDatabase(random);
  disown(fs);
  const [path] = pathsOf(fs, /^OPTIONS/);
  const original = readFile(fs, path);
  return runRounds('fuzzOptions', seed, rounds, () => {
    const parts = [original, Buffer.from(`${random.pick(LINES)}\n`)];
    writeFile(fs, path, Buffer.concat(parts.map((part) => mutated(part, random))));
    inspect(fs, '/db');
  });
}

import { expect, test } from 'vitest';
import { ByteWriter } from '../../../dist/src/bytes/byte-writer.js';
import { Slice } from '../../../dist/src/bytes/region.js';
import { Kernels } from '../../../dist/src/kernels/kernels.js';
import { BlockBuilder } from '../../../dist/src/table/block-builder.js';
import { writeFooter, writeHandle } from '../../../dist/src/table/footer.js';
import { buildMetaBlock } from '../../../dist/src/table/properties.js';
import { writeStoredBlock } from '../../../dist/src/table/stored-block.js';
import { TableBuilder } from '../../../dist/src/table/table-builder.js';
import { OpenTables, TableFile } from '../../../dist/src/table/table-file.js';
import { readTableLayout } from '../../../dist/src/table/table-layout.js';
import { writeFile } from '../../fuzz/sample-database.js';
import { SimulatedFileSystem } from '../../support/simulated-file-system.js';

const kernels = new Kernels();
const slice = (text) => Slice.over(Buffer.from(text));
const encoded = (handle) => writeHandle(new ByteWriter(), handle).contents();

/** A table with an empty data block for each separator. */
function tableOf(separators, properties = {}, restartInterval = 1) {
  const out = new ByteWriter();
  const add = (block) => {
    const offset = out.length;
    writeStoredBlock(out, block, 0, kernels);
    return { offset, size: block.length };
  };
  const index = new BlockBuilder(restartInterval);
  for (const separator of separators) index.add(slice(separator), encoded(add(new BlockBuilder(1).finish())));
  const propertiesHandle = add(
    buildMetaBlock({
      'rocksdb.index.key.is.user.key': Buffer.from([1]),
      'rocksdb.num.data.blocks': new ByteWriter().varint(separators.length).contents().copy(),
      ...properties,
    }),
  );
  const indexHandle = add(index.finish());
  writeFooter(
    out,
    add(buildMetaBlock({ 'rocksdb.properties': encoded(propertiesHandle).copy() })),
    indexHandle,
  );
  return Buffer.from(out.contents().copy());
}

function layoutOf(table) {
  const fs = new SimulatedFileSystem();
  writeFile(fs, '/table', table);
  return readTableLayout(new TableFile(fs, '/table', table.length, new OpenTables(), () => {}), kernels, 0);
}

test('an index must be in order', () => {
  expect(layoutOf(tableOf(['a', 'b', 'b'])).indexPages).toHaveLength(1);
  expect(() => layoutOf(tableOf(['a', 'c', 'b']))).toThrow(/out of order/);
});

test('shared prefixes cannot make an index page out of all proportion to the file', () => {
  const separators = Array.from({ length: 2000 }, () => 'k'.repeat(10_000));
  expect(layoutOf(tableOf(separators, {}, 128)).indexPages).toHaveLength(16);
  expect(() => layoutOf(tableOf(separators, {}, 2000))).toThrow(/restart interval/);
});

test('ingestion may change the global sequence under the checksum, and nothing else', () => {
  const table = tableOf(['a'], {
    'rocksdb.external_sst_file.global_seqno': Buffer.alloc(8),
    'rocksdb.external_sst_file.version': Buffer.from([2, 0, 0, 0]),
  });
  table[table.indexOf('global_seqno') + 'global_seqno'.length] = 42;
  expect(layoutOf(table).properties.isExternal).toBe(true);
  table[table.indexOf('file.version')] ^= 1;
  expect(() => layoutOf(table)).toThrow(/wrong checksum/);
});

test.each([
  ['compression', 'BZip2', /bzip2/],
  ['compression', 'BuiltinV2;0403;', /bzip2/],
  ['compression', 'BuiltinV2;06;', /method 6/],
  ['compression', 'Custom;80;', /Custom/],
  ['comparator', 'leveldb.BytewiseComparator.u64ts', /user timestamps/],
])('a table with the %s %s is refused by the name of the feature', (name, value, feature) => {
  expect(() => layoutOf(tableOf(['a'], { [`rocksdb.${name}`]: Buffer.from(value) }))).toThrow(feature);
});

test('keys out of order never reach a new table', () => {
  const builder = new TableBuilder(
    { compression: 'none', blockSize: 64, bloomBitsPerKey: 0, dictionarySize: 0 },
    kernels,
    () => {},
  );
  const add = (key) => builder.add(slice(key), 1, 1, slice(''));
  for (const key of ['', 'b', 'b']) add(key);
  expect(() => add('a')).toThrow(expect.objectContaining({ code: 'CORRUPTION' }));
});

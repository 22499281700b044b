// rocksdb-js cannot be given a merge operator, so this is all against 7.8.
import { writeFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { assertSound } from './support/assert-sound.js';
import { scratchPath } from './support/folders.js';
import { create, dbBench, ldb, optionsIn, rocksdb7, writeOptions } from './support/rocksdb7.js';
import { assertHolds, withShard } from './support/shard.js';
import { leave, STATES, textIn, textOf, withTextShard } from './support/states.js';

const counter = (count) => String.fromCharCode(count).padEnd(8, '\0');
const [ONE, TWO, THREE] = [1, 2, 3].map(counter);
const EXPECTED = {
  uint64add: { based: counter(6), bare: counter(5), deleted: TWO },
  stringappend: { based: [ONE, THREE, TWO].join(), bare: [THREE, TWO].join(), deleted: TWO },
  max: { based: THREE, bare: THREE, deleted: TWO },
};

test.each(STATES)('7.8 applies the operands of a %s shard, for each built-in operator', async (state) => {
  const path = scratchPath();
  const names = Object.keys(EXPECTED);
  const families = Object.fromEntries(names.map((name) => [name, { mergeOperator: name }]));
  const work = async (shard, _host, { names, values }) => {
    for (const family of names.map((name) => shard.family(name))) {
      await family.put('based', values[0]);
      await family.flush();
      for (const key of ['based', 'bare', 'deleted']) await family.merge(key, values[2]);
    }
    await shard.flush();
    for (const family of names.map((name) => shard.family(name))) {
      await family.deleteRange('d', 'e');
      for (const key of ['based', 'bare', 'deleted']) await family.merge(key, values[1]);
    }
  };
  await leave(state, path, { families }, work, { names, values: [ONE, TWO, THREE] });
  const salvaged = await assertSound(path);
  for (const name of names) {
    expect(ldb(path, [`--column_family=${name}`, 'idump', '--hex'])).toContain('type:2');
    for (const folder of [path, salvaged]) expect(textIn(rocksdb7, folder, name)).toEqual(EXPECTED[name]);
  }
  rocksdb7.compact(path, 'uint64add');
  await withTextShard(path, {}, async (shard) => {
    for (const name of names) expect(await textOf(shard.family(name))).toEqual(EXPECTED[name]);
  });
});

test.each(['uint64add', 'stringappend', 'max', 'put', 'bytesxor'])(
  'we adopt the operator %s of 7.8, with operands in its tables and its log',
  async (operator) => {
    const path = scratchPath();
    const flags = [`--merge_operator=${operator}`, '--num=300', '--merge_keys=40'];
    dbBench(path, '--benchmarks=mergerandom,flush,mergerandom,flush,mergerandom', ...flags);
    const model = new Map(rocksdb7.scan(path));
    expect(model.size).toBe(40);
    await assertSound(path);
    await withShard(path, {}, async (shard) => {
      await assertHolds(shard, model);
      await shard.flush();
    });
    expect(rocksdb7.scan(path)).toEqual([...model]);
  },
);

test.each([
  ['|', '|'],
  ['\\#', '#'],
  ['{;}', ';'],
  ['{a;b}', 'a;b'],
])('the delimiter %j of 7.8 is kept', async (written, delimiter) => {
  const path = scratchPath();
  create(path, { family: `merge_operator={id=StringAppendOperator;delimiter=${written}}` });
  // RocksDB then writes the options file in its own way.
  ldb(path, ['put', 'key', 'a']);
  await withTextShard(path, { mergeOperator: 'stringappend' }, async (shard) => {
    await shard.merge('key', 'b');
    expect(await shard.get('key')).toBe(`a${delimiter}b`);
    await shard.createFamily('other');
  });
  expect(textIn(rocksdb7, path)).toEqual({ key: `a${delimiter}b` });
});

test("RocksDB lacks a module's operator, and reads such a shard once it is compacted", async () => {
  const path = scratchPath();
  const module = `${path}-plus.mjs`;
  writeFileSync(module, "export default (value, operand) => (value ?? '') + '+' + operand;");
  const options = { mergeOperator: { module } };
  await leave('closed', path, options, async (shard) => {
    await shard.put('key', 'a');
    await shard.merge('key', 'b');
  });
  expect(optionsIn(path)).toContain('merge_operator=shardhost.db-plus.mjs');
  // For an operator that it does not know, `ldb` joins with a colon.
  expect(textIn(rocksdb7, path)).toEqual({ key: 'a:b' });

  await withTextShard(path, options, (shard) => shard.compact());
  expect(textIn(rocksdb7, path)).toEqual({ key: 'a+b' });
  rocksdb7.compact(path);
  await withTextShard(path, options, async (shard) => {
    await shard.merge('key', 'c');
    expect(await shard.get('key')).toBe('a+b+c');
  });
});

test('the operator that ldb fills in gives way to one that a family inherits', async () => {
  const path = scratchPath();
  await leave('closed', path, {}, (shard) => shard.createFamily('other'));
  ldb(path, ['--column_family=other', 'put', 'key', 'b']);
  await withTextShard(path, { mergeOperator: 'max' }, async (shard) => {
    await shard.family('other').merge('key', 'a');
    expect(await shard.family('other').get('key')).toBe('b');
  });
});

test("a module can stand in for a program's own operator, and a built-in one for no other", async () => {
  const path = scratchPath();
  dbBench(path, '--benchmarks=mergerandom', '--merge_operator=put', '--num=50', '--merge_keys=5');
  const model = new Map(rocksdb7.scan(path));
  await expect(
    withShard(path, { mergeOperator: 'max' }, (shard) => assertHolds(shard, model)),
  ).rejects.toMatchObject({
    code: 'CONFIG_INVALID',
  });
  writeOptions(path, { family: 'merge_operator=TheirOwn' });
  const module = `${path}-last.mjs`;
  writeFileSync(module, 'export default (_value, operand) => operand;');
  await withShard(path, { mergeOperator: { module } }, (shard) => assertHolds(shard, model));
});

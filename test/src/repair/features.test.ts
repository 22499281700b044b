// Verify and salvage on shards that use more than puts and deletes.
import { describe, expect, test } from 'vitest';
import { ByteWriter } from '../../../dist/src/bytes/byte-writer.js';
import { Slice } from '../../../dist/src/bytes/region.js';
import { Kernels } from '../../../dist/src/kernels/kernels.js';
import { Manifest } from '../../../dist/src/manifest/manifest.js';
import { readManifest } from '../../../dist/src/manifest/read-manifest.js';
import { salvageDatabase } from '../../../dist/src/repair/salvage.js';
import { verifyDatabase } from '../../../dist/src/repair/verify.js';
import { OpenTables, TableFile } from '../../../dist/src/table/table-file.js';
import { readTableHeader } from '../../../dist/src/table/table-layout.js';
import { decidingRecord, holdingRecord } from '../../../dist/src/transaction/undecided.js';
import { COMMIT_TAG, ROLLBACK_TAG } from '../../../dist/src/wal/write-batch.js';
import { logOf } from '../../fuzz/log-records.js';
import { createFile, readText } from '../../support/file-text.js';
import { LoneEngine } from '../../support/lone-engine.js';
import { SimulatedFileSystem } from '../../support/simulated-file-system.js';

const OPTIONS = { writeBufferSize: 1 << 24, mergeOperator: 'stringappend' };
const TAGS = { put: 0x05, merge: 0x06, deleteRange: 0x0e };

function batchOf(...operations) {
  const out = new ByteWriter();
  for (const [type, key, value, familyId = 0] of operations)
    out.uint8(TAGS[type]).varint(familyId).sized(Buffer.from(key)).sized(Buffer.from(value));
  return { entries: out.contents(), count: operations.length };
}

/** A closed database, after `steps`: operations, and functions of the engine. */
async function database(steps, options = OPTIONS) {
  const fs = new SimulatedFileSystem();
  const { engine } = await LoneEngine.open(fs, '/db', options);
  for (const step of steps) {
    if (typeof step === 'function') await step(engine);
    else {
      const { entries, count } = batchOf(step);
      expect(engine.writer.admit(entries, count)).toBeUndefined();
      await engine.writer.commit(false);
    }
  }
  await engine.close();
  const paths = (pattern) => fs.list('/db').flatMap((name) => (pattern.test(name) ? `/db/${name}` : []));
  return { fs, paths };
}

const flush = (engine) => engine.flush();

function flip(fs, path, offset) {
  const bytes = Buffer.from(readText(fs, path), 'latin1');
  bytes[offset] ^= 1;
  createFile(fs, path, bytes.toString('latin1'));
}

async function salvaged(fs, options) {
  const { losses } = await salvageDatabase(fs, '/db', '/new', options);
  expect((await verifyDatabase(fs, '/new')).problems).toEqual([]);
  const lone = await LoneEngine.open(fs, '/new', OPTIONS);
  expect(lone.engine.undecided.isEmpty).toBe(true);
  return { losses: losses.join('\n'), found: Object.fromEntries(lone.scan()) };
}

const RANGED = [['put', 'b', '1'], flush, ['deleteRange', 'a', 'c'], ['merge', 'd', '2'], flush];

test('a damaged range deletion block is found, and its loss is named', async () => {
  const { fs, paths } = await database([(engine) => engine.beginClose(), ...RANGED]);
  const path = paths(/sst$/).at(-1);
  const file = new TableFile(fs, path, fs.stat(path).size, new OpenTables(), () => {});
  flip(fs, path, readTableHeader(file, new Kernels()).rangeDeletions.offset + 4);
  file.close();
  expect((await verifyDatabase(fs, '/db')).problems).toEqual([
    { code: 'CORRUPTION', message: expect.stringContaining(path) },
  ]);
  expect(await salvaged(fs)).toEqual({
    losses: expect.stringContaining('range deletions are lost'),
    found: { b: '1', d: '2' },
  });
});

test.each([
  [{ rangeDeletions: 0 }, '1 range deletions'],
  [{ merges: 0 }, '1 merge operands'],
  [{ entries: 3 }, '2 entries'],
  [{ garbage: 2 }, '1 deletes'],
  [{ entries: 0 }, '1 range deletions'],
])('verify finds that the manifest is wrong to record %j', async (change, message) => {
  const { fs } = await database([(engine) => engine.beginClose(), ...RANGED]);
  expect((await verifyDatabase(fs, '/db')).problems).toEqual([]);
  const found = readManifest(fs, '/db');
  const { meta } = [...found.state.families.get(0).tables.values()].at(-1);
  Object.assign(meta.contents, change);
  await new Manifest(fs, '/db', () => {}, { ...found, nextFileNumber: 100 }).commit([], () => {});
  expect((await verifyDatabase(fs, '/db')).problems).toEqual([
    { code: 'CORRUPTION', message: expect.stringContaining(message) },
  ]);
});

test('with no manifest, a flushed log does not bring its operands a second time', async () => {
  let log = '';
  const keepLog = (engine) => {
    log = readText(engine.store.env.fs, '/db/000001.log');
  };
  const { fs, paths } = await database([['merge', 'k', 'a'], keepLog, flush, ['merge', 'k', 'b']]);
  createFile(fs, '/db/000001.log', log);
  for (const path of paths(/MANIFEST/)) fs.remove(path);
  expect((await salvaged(fs)).found).toEqual({ k: 'a,b' });
});

test('families that no manifest names are refused', async () => {
  const { fs, paths } = await database([['put', 'k', 'v', 1], flush], { families: { other: {} } });
  for (const path of paths(/MANIFEST/)) fs.remove(path);
  await expect(salvageDatabase(fs, '/db', '/new')).rejects.toMatchObject({ code: 'UNSUPPORTED' });
});

describe('writes that wait for a decision', () => {
  const held = (kind, name, key) => holdingRecord({ kind, name, ...batchOf(['merge', key, '1']) });
  const prepare = (name, key) => held('transaction', name, key);

  /** Each record comes with its sequence. A record that is to be damaged has the key `lost`. */
  async function logged(...records) {
    const { fs, paths } = await database([]);
    const bodies = records.map(([sequence, { entries, count }]) => {
      const header = Buffer.alloc(12);
      header.writeUInt32LE(sequence);
      header.writeUInt32LE(count, 8);
      return new ByteWriter().slice(Slice.over(header)).slice(entries).contents().copy();
    });
    createFile(
      fs,
      paths(/log$/)[0],
      Buffer.from(logOf(bodies)).toString('latin1').replaceAll('lost', 'LOST'),
    );
    return fs;
  }

  test('only a committed transaction is applied', async () => {
    const fs = await logged(
      [1, prepare('committed', 'a')],
      [1, prepare('rolled back', 'b')],
      [1, prepare('open', 'c')],
      [1, batchOf(['merge', 'a', '0'])],
      [2, decidingRecord(ROLLBACK_TAG, 'rolled back')],
      [2, decidingRecord(COMMIT_TAG, 'committed')],
    );
    expect(await verifyDatabase(fs, '/db')).toMatchObject({ entries: 2, problems: [], warnings: [] });
    expect(await salvaged(fs)).toEqual({
      losses: expect.stringMatching(/^The prepared transaction "open" was left out.*$/),
      found: { a: '0,1' },
    });
  });

  test('a commit behind damage is not taken for that of an earlier transaction of its name', async () => {
    const fs = await logged(
      [1, prepare('lo', 'rolled back')],
      [1, prepare('lo', 'lost')],
      [1, decidingRecord(COMMIT_TAG, 'lo')],
    );
    expect(await salvaged(fs)).toEqual({ losses: expect.stringContaining('"lo" was left out'), found: {} });
  });

  test.each([
    ['left out unless it was committed', [], 'other', {}, /^1 writes of a batch across shards/],
    ['applied if it was committed', [], 'id', { k: '1' }, /^$/],
    ['applied only once', [[1, batchOf(['merge', 'k', '1'])]], 'id', { k: '1' }, /^$/],
  ])('a pledge is %s', async (_, later, committed, found, losses) => {
    const fs = await logged([1, held('pledge', 'id', 'k')], ...later);
    expect((await verifyDatabase(fs, '/db')).problems).toEqual([]);
    const isCommitted = async (batch) => batch === committed;
    expect(await salvaged(fs, { isCommitted })).toEqual({ losses: expect.stringMatching(losses), found });
  });
});

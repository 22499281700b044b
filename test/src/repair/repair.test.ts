import { describe, expect, test } from 'vitest';
import { maskedCrc32c } from '../../../dist/src/bytes/crc32c.js';
import { Region } from '../../../dist/src/bytes/region.js';
import { Kernels } from '../../../dist/src/kernels/kernels.js';
import { salvageDatabase } from '../../../dist/src/repair/salvage.js';
import { verifyDatabase } from '../../../dist/src/repair/verify.js';
import { OpenTables, TableFile } from '../../../dist/src/table/table-file.js';
import { readTableHeader } from '../../../dist/src/table/table-layout.js';
import { filesIn } from '../../support/checks/folder.js';
import { createFile, readText } from '../../support/file-text.js';
import { LoneEngine } from '../../support/lone-engine.js';
import { SimulatedFileSystem, systemError } from '../../support/simulated-file-system.js';

const OPTIONS = { writeBufferSize: 1 << 24, compression: 'none' };
const entriesOf = (prefix, count, value = 'value') =>
  Array.from({ length: count }, (_, index) => [`${prefix}${String(index).padStart(4, '0')}`, value]);

/** One table for each batch of `flushed`, and a log that holds `logged`. */
async function database(flushed, logged = []) {
  const fs = new SimulatedFileSystem({ pageBytes: 4096 });
  const lone = await LoneEngine.open(fs, '/db', OPTIONS);
  for (const batch of flushed) {
    await lone.write(batch);
    await lone.engine.flush();
  }
  for (const entry of logged) await lone.write([entry]);
  await lone.engine.close();
  const paths = (suffix) => fs.list('/db').flatMap((name) => (name.endsWith(suffix) ? `/db/${name}` : []));
  return { fs, tables: paths('.sst'), log: paths('.log')[0] };
}

function edit(fs, path, change) {
  const bytes = Buffer.from(readText(fs, path), 'latin1');
  change(bytes);
  createFile(fs, path, bytes.toString('latin1'));
}

const flip = (fs, path, offset) => edit(fs, path, (bytes) => bytes.writeUInt8(bytes[offset] ^ 1, offset));

/** Changes a block and mends its checksum, as a faulty writer would have left it. */
function forge(fs, path, pick, change) {
  const file = new TableFile(fs, path, fs.stat(path).size, new OpenTables(), () => {});
  const { offset, size } = pick(readTableHeader(file, new Kernels()));
  file.close();
  edit(fs, path, (bytes) => {
    change(bytes.subarray(offset, offset + size));
    bytes.writeUInt32LE(maskedCrc32c(Region.over(bytes), offset, size + 1), offset + size + 1);
  });
}

async function salvaged(fs) {
  const before = filesIn(fs, '/db');
  const result = await salvageDatabase(fs, '/db', '/new');
  expect(filesIn(fs, '/db')).toEqual(before);
  expect(fs.openFileCount).toBe(0);
  return { ...result, found: (await LoneEngine.open(fs, '/new')).scan() };
}

describe('verify', () => {
  test('counts a sound database, reports progress and changes nothing', async () => {
    const { fs } = await database([entriesOf('a', 100), entriesOf('b', 50)], entriesOf('c', 3));
    fs.onOperation = ({ kind }) => expect(kind).not.toMatch(/create|write|remove|rename|truncate/);
    const progress = [];
    const result = await verifyDatabase(fs, '/db', {
      onProgress: (done, total) => progress.push(done / total),
    });
    expect(result).toEqual({ files: 4, entries: 153, problems: [], warnings: [] });
    expect([progress.length, progress.at(-1), fs.openFileCount]).toEqual([3, 1, 0]);
  });

  test('reports every damaged file', async () => {
    const { fs, tables, log } = await database(
      ['a', 'b', 'c'].map((prefix) => entriesOf(prefix, 50)),
      entriesOf('d', 3),
    );
    fs.remove(tables[0]);
    flip(fs, tables[1], 10);
    createFile(fs, tables[2], `${readText(fs, tables[2])}x`);
    flip(fs, log, 10);
    const { problems } = await verifyDatabase(fs, '/db');
    expect(problems).toHaveLength(4);
    for (const path of [...tables, log])
      expect(problems).toContainEqual({ code: 'CORRUPTION', message: expect.stringContaining(path) });
  });

  const onlyDataBlock = ({ filter }) => ({ offset: 0, size: filter.offset - 5 });
  const replacing = (from, to) => (block) => block.write(to, block.indexOf(from), 'latin1');
  test.each([
    ['filter lacks a key', ({ filter }) => filter, (block) => block.fill(0, 0, 64)],
    ['index does not lead', ({ index }) => index, replacing('cherry', 'banana')],
    ['out of order', onlyDataBlock, replacing('banana', 'aanana')],
    ['first key is not', onlyDataBlock, replacing('apple', 'apply')],
    ['outside the range', onlyDataBlock, replacing('banana\x01\x02', 'banana\x01\x09')],
  ])('sees behind good checksums: %s', async (message, pick, change) => {
    const { fs, tables } = await database([['apple', 'banana', 'cherry'].map((key) => [key, 'v'])]);
    forge(fs, tables[0], pick, change);
    const { problems } = await verifyDatabase(fs, '/db');
    expect(problems).toEqual([{ code: 'CORRUPTION', message: expect.stringContaining(message) }]);
  });
});

test('both tools refuse an open database, and a folder without one', async () => {
  const { fs } = await database([]);
  await LoneEngine.open(fs, '/db');
  for (const run of [(from) => verifyDatabase(fs, from), (from) => salvageDatabase(fs, from, '/new')]) {
    await expect(run('/db')).rejects.toMatchObject({ code: 'LOCKED' });
    await expect(run('/none')).rejects.toMatchObject({ code: 'SHARD_NOT_FOUND' });
  }
  expect(fs.list('/')).toEqual(['db']);
});

describe('salvage', () => {
  test('copies a sound database without loss, deletions applied', async () => {
    const { fs } = await database([entriesOf('a', 3), [['a0000', undefined]]], [['a0001', 'new']]);
    expect(await salvaged(fs)).toEqual({
      entries: 2,
      losses: [],
      found: [
        ['a0001', 'new'],
        ['a0002', 'value'],
      ],
    });
  });

  test('loses only the damaged block, names its keys, and warns of older values', async () => {
    const { fs, tables } = await database([entriesOf('a', 200, 'old'), entriesOf('a', 200, 'new')]);
    flip(fs, tables[1], 1000);
    const { found, losses } = await salvaged(fs);
    const stale = found.filter(([, value]) => value === 'old').map(([key]) => key);
    expect(found).toHaveLength(200);
    expect(stale.length).toBeLessThan(20);
    expect(losses).toEqual([
      expect.stringContaining(`to "${stale.at(-1)}"`),
      expect.stringContaining('reappear'),
    ]);
  });

  test.each([
    ['its footer', -1, 6000],
    ['its second half', 80_000, 2500],
  ])('saves the blocks of a table that has lost %s', async (_, end, least) => {
    const entries = entriesOf('a', 6000, 'value-value');
    const { fs, tables } = await database([entries]);
    createFile(fs, tables[0], readText(fs, tables[0]).slice(0, end));
    const { found } = await salvaged(fs);
    expect(found.length).toBeGreaterThanOrEqual(least);
    expect(found).toEqual(entries.slice(0, found.length));
  });

  test('saves the batches behind damage in a log, however long they are', async () => {
    const entries = entriesOf('a', 5, 'x'.repeat(50_000));
    const { fs, log } = await database([], entries);
    flip(fs, log, 60_000);
    const { found, losses } = await salvaged(fs);
    expect(found).toEqual(entries.toSpliced(1, 1));
    expect(losses.join('\n')).toMatch(/damaged from offset.*\n1 writes are missing/);
  });

  test('without a manifest, merges more tables than it opens at once, by sequence', async () => {
    const first = new SimulatedFileSystem();
    const writer = await LoneEngine.open(first, '/db', OPTIONS);
    for (let round = 0; round < 70; round++)
      await writer.write([
        [`key${round % 9}`, round % 5 === 0 ? undefined : String(round)],
        ['pad', 'x'.repeat(3000)],
      ]);
    // A replay that spills makes a table of each batch, and nothing compacts them yet.
    const spilled = first.afterKill();
    await LoneEngine.open(spilled, '/db');
    const fs = spilled.afterKill();
    for (const name of fs.list('/db')) if (!name.endsWith('.sst')) fs.remove(`/db/${name}`);
    expect(fs.list('/db').length).toBeGreaterThan(64);
    expect((await salvaged(fs)).found).toEqual(writer.scan());
  });

  test('treats a read error as a loss, but fails on a write error and leaves nothing', async () => {
    const { fs, tables } = await database([entriesOf('a', 5), entriesOf('b', 5)]);
    fs.onOperation = ({ kind, path }) => {
      if (kind === 'rename') throw systemError('ENOSPC', path);
    };
    await expect(salvageDatabase(fs, '/db', '/new')).rejects.toMatchObject({ code: 'NO_SPACE' });
    expect([fs.list('/new'), fs.openFileCount]).toEqual([[], 0]);

    fs.onOperation = ({ kind, path }) => {
      if (kind === 'read' && path === tables[0]) throw systemError('EIO', path);
    };
    const { entries, losses } = await salvageDatabase(fs, '/db', '/new');
    expect([entries, losses[0]]).toEqual([5, expect.stringContaining('All of it is lost')]);
    await expect(salvageDatabase(fs, '/db', '/new')).rejects.toMatchObject({ code: 'INVALID_ARGUMENT' });
  });
});

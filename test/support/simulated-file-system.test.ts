import { expect, test } from 'vitest';
import { createFile, readText, writeText } from './file-text.js';
import { SimulatedFileSystem, systemError } from './simulated-file-system.js';

/** Every distinct thing that `look` sees over many power cuts. */
function outcomes(fs, look = (left) => readText(left, '/a')) {
  return [...new Set(Array.from({ length: 600 }, (_, seed) => look(fs.afterPowerLoss(seed))))].sort();
}

async function withDurableFile(text, options = {}) {
  const fs = new SimulatedFileSystem({ pageBytes: 4, ...options });
  const file = fs.open('/a', 'create');
  writeText(file, text);
  await Promise.all([file.sync(), fs.syncDirectory('/')]);
  return { fs, file };
}

test('a power cut spares synced bytes, and may cut, hole or tear the rest', async () => {
  const { fs, file } = await withDurableFile('ab');
  writeText(file, 'cdefghij');
  const seen = outcomes(fs);
  expect(seen).toEqual(
    expect.arrayContaining(['ab', 'abcde', 'abcd\0\0\0\0ij', 'abcdefghi\0', 'abcdefghij']),
  );
  for (const text of seen) expect(text).toMatch(/^ab[c\0]?[d\0]?[e\0]?[f\0]?[g\0]?[h\0]?[i\0]?[j\0]?$/);
  expect([0, 1].map((seed) => readText(fs.afterPowerLoss(seed), '/a'))).toEqual(['ab', 'abcdefghij']);
  expect(readText(fs.afterPowerLoss(9), '/a')).toBe(readText(fs.afterPowerLoss(9), '/a'));
  expect(readText(fs, '/a')).toBe('abcdefghij');
});

test('an overwrite or a truncation may be undone until it is synced', async () => {
  const { fs, file } = await withDurableFile('abcdefgh');
  writeText(file, 'X', 0);
  file.truncate(5);
  expect(outcomes(fs)).toEqual(expect.arrayContaining(['abcdefgh', 'Xbcdefgh', 'abcde', 'Xbcde']));
  await file.sync();
  file.truncate(8);
  await file.sync();
  expect(outcomes(fs)).toEqual(['Xbcde\0\0\0']);
});

test('a sync covers what was there at the call, once it resolves', async () => {
  const { fs, file } = await withDurableFile('');
  writeText(file, 'a');
  createFile(fs, '/b');
  const syncs = Promise.all([file.sync(), fs.syncDirectory('/')]);
  writeText(file, 'b');
  createFile(fs, '/c');
  const look = (left) => [readText(left, '/a'), ...left.list('/')];
  await Promise.resolve();
  expect(look(fs.afterPowerLoss(0))).toEqual(['', 'a']);
  await syncs;
  expect(look(fs.afterPowerLoss(0))).toEqual(['a', 'a', 'b']);
});

test('syncs complete in a seeded order, and a late one undoes nothing', async () => {
  const orders = new Set();
  for (let seed = 0; seed < 20; seed++) {
    const { fs, file } = await withDurableFile('', { seed });
    let order = '';
    const append = async (text) => {
      writeText(file, text);
      await file.sync();
      order += text;
    };
    await Promise.all([append('x'), append('y')]);
    orders.add(order);
    expect(readText(fs.afterPowerLoss(0), '/a')).toBe('xy');
  }
  expect(orders).toEqual(new Set(['xy', 'yx']));
});

test('any subset of directory changes is forgotten', async () => {
  const { fs } = await withDurableFile('');
  fs.remove('/a');
  await fs.open('/b', 'create').sync();
  fs.makeDirectory('/c');
  expect(outcomes(fs, (left) => left.list('/').join(''))).toEqual([
    '',
    'a',
    'ab',
    'abc',
    'ac',
    'b',
    'bc',
    'c',
  ]);
});

test('a rename is atomic, and durable once both directories are synced', async () => {
  const { fs } = await withDurableFile('x');
  fs.makeDirectory('/d');
  await fs.syncDirectory('/');
  const look = (left) => ['/a', '/d/b', '/d/c'].filter((path) => readText(left, path) === 'x').join();
  fs.rename('/a', '/d/b');
  await fs.syncDirectory('/d');
  expect(outcomes(fs, look)).toEqual(['/a', '/d/b']);
  fs.rename('/d/b', '/d/c');
  createFile(fs, '/a');
  expect(outcomes(fs, look)).toEqual(['/a', '/d/b', '/d/c']);
  await fs.syncDirectory('/');
  expect(outcomes(fs, look)).toEqual(['/d/b', '/d/c']);
});

test('after a failed sync, pages are readable but lost unless written again', async () => {
  const { fs, file } = await withDurableFile('');
  writeText(file, 'abcdefgh');
  fs.onOperation = ({ path }) => {
    throw systemError('EIO', path);
  };
  await expect(file.sync()).rejects.toMatchObject({ code: 'EIO' });
  fs.onOperation = undefined;
  writeText(file, 'efgh', 4);
  await file.sync();
  expect(readText(fs, '/a')).toBe('abcdefgh');
  expect(outcomes(fs)).toEqual(['\0\0\0\0efgh']);
});

test('a kill keeps everything, still unsynced, and frees locks', async () => {
  const { fs, file } = await withDurableFile('a');
  writeText(file, 'b');
  fs.tryLock('/LOCK');
  const next = fs.afterKill();
  writeText(file, 'c');
  expect([fs.openFileCount, next.openFileCount]).toEqual([2, 0]);
  expect(next.tryLock('/LOCK')).toBeDefined();
  expect([readText(next, '/a'), readText(next.afterPowerLoss(0), '/a')]).toEqual(['ab', 'a']);
  await Promise.all([next.open('/a', 'update').sync(), next.syncDirectory('/')]);
  expect(outcomes(next)).toEqual(['ab']);
  expect([next, fs].map((each) => each.afterPowerLoss(0).list('/'))).toEqual([['LOCK', 'a'], ['a']]);
});

test('writes can be short, syncs ignored and the disk full', async () => {
  const { fs, file } = await withDurableFile('a', { capacityBytes: 5 });
  fs.shortenWrite = () => 3;
  fs.ignoreSync = ({ kind, path }) => kind === 'sync' && path === '/a';
  expect([writeText(file, 'bcdef'), writeText(file, 'ef')]).toEqual([3, 1]);
  expect(() => writeText(file, 'f')).toThrow('ENOSPC');
  await file.sync();
  expect(readText(fs.afterPowerLoss(0), '/a')).toBe('a');
  fs.remove('/a');
  expect(fs.usedBytes).toBe(5);
  file.close();
  expect(fs.usedBytes).toBe(0);
});

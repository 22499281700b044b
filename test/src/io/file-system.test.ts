import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { beforeEach, describe, expect, test } from 'vitest';
import type { FileSystem } from '../../../dist/src/io/file-system.js';
import { NodeFileSystem } from '../../../dist/src/io/node-file-system.js';
import { createFile, readText, writeText } from '../../support/file-text.js';
import { SimulatedFileSystem } from '../../support/simulated-file-system.js';

function codeOf(action) {
  try {
    action();
    return 'no error';
  } catch (error) {
    return error.code;
  }
}

describe.each([
  ['real, blocking', () => new NodeFileSystem()],
  ['real, gated', () => new NodeFileSystem((sync) => sync())],
  ['simulated', () => new SimulatedFileSystem({ pageBytes: 4 })],
])('the %s file system', (_, make) => {
  let fs: FileSystem;
  let root: string;
  const at = (...names) => join(root, ...names);

  beforeEach(() => {
    fs = make();
    const isReal = fs instanceof NodeFileSystem;
    root = isReal ? mkdtempSync(join(tmpdir(), 'shardhost-fs-')) : '/';
    return () => isReal && rmSync(root, { recursive: true });
  });

  test('reads and writes at positions', async () => {
    const file = fs.open(at('a'), 'create');
    expect(file.write(Buffer.from('..hello world..'), 2, 11, 0)).toBe(11);
    writeText(file, 'W', 6);
    writeText(file, '!', 17);
    await file.sync();
    const into = Buffer.alloc(20, '.');
    expect(file.read(into, 1, 19, 3)).toBe(15);
    expect(`${into}`).toBe('.lo World\0\0\0\0\0\0!....');
    expect(file.read(into, 0, 5, 99)).toBe(0);
    file.close();
    expect(fs.stat(at('a'))).toEqual({ isDirectory: false, size: 18, hardLinks: 1 });
  });

  test('truncates both ways, and empties a file on create', () => {
    createFile(fs, at('a'), 'abcdefghij');
    const file = fs.open(at('a'), 'update');
    file.truncate(2);
    file.truncate(6);
    file.close();
    expect(readText(fs, at('a'))).toBe('ab\0\0\0\0');
    createFile(fs, at('a'));
    expect(readText(fs, at('a'))).toBe('');
  });

  test('keeps an open file usable after it is replaced', () => {
    createFile(fs, at('a'), 'older');
    createFile(fs, at('b'), 'new');
    const file = fs.open(at('a'), 'read');
    fs.rename(at('b'), at('a'));
    expect([file.size(), readText(fs, at('a')), fs.list(root)]).toEqual([5, 'new', ['a']]);
    expect(codeOf(() => writeText(file, 'x'))).toBe('EBADF');
    file.close();
  });

  test('links a file under a free name, which outlasts the first', () => {
    createFile(fs, at('a'), 'shared');
    fs.link(at('a'), at('b'));
    expect(codeOf(() => fs.link(at('a'), at('b')))).toBe('EEXIST');
    fs.remove(at('a'));
    expect(readText(fs, at('b'))).toBe('shared');
  });

  test('makes, moves and removes directories', async () => {
    fs.makeDirectory(at('d'));
    fs.makeDirectory(at('e'));
    createFile(fs, at('d', 'a'), 'x');
    fs.rename(at('d'), at('e', 'f'));
    await fs.syncDirectory(at('e'));
    expect(fs.stat(at('e', 'f'))?.isDirectory).toBe(true);
    expect([readText(fs, at('e', 'f', 'a')), fs.stat(at('d', 'a'))]).toEqual(['x', undefined]);
    fs.remove(at('e', 'f', 'a'));
    fs.removeDirectory(at('e', 'f'));
    expect(fs.list(at('e'))).toEqual([]);
  });

  test('fails with the codes of the system', async () => {
    fs.makeDirectory(at('d'));
    fs.makeDirectory(at('empty'));
    createFile(fs, at('d', 'a'));
    const failures = {
      ENOENT: [
        () => fs.open(at('x'), 'read'),
        () => fs.open(at('x'), 'update'),
        () => fs.open(at('x', 'y'), 'create'),
        () => fs.list(at('x')),
        () => fs.makeDirectory(at('x', 'y')),
        () => fs.remove(at('x')),
        () => fs.removeDirectory(at('x')),
        () => fs.rename(at('x'), at('y')),
        () => fs.tryLock(at('x', 'LOCK')),
      ],
      EEXIST: [() => fs.makeDirectory(at('d'))],
      ENOTEMPTY: [() => fs.removeDirectory(at('d')), () => fs.rename(at('empty'), at('d'))],
      ENOTDIR: [() => fs.list(at('d', 'a')), () => fs.open(at('d', 'a', 'b'), 'create')],
      EISDIR: [() => fs.open(at('d'), 'create'), () => fs.rename(at('d', 'a'), at('empty'))],
      EINVAL: [() => fs.rename(at('d'), at('d', 'inner'))],
    };
    for (const [code, actions] of Object.entries(failures))
      expect(actions.map(codeOf)).toEqual(actions.map(() => code));
    await expect(fs.syncDirectory(at('x'))).rejects.toMatchObject({ code: 'ENOENT' });
  });

  test('gives a lock to one holder at a time', () => {
    const lock = fs.tryLock(at('LOCK'));
    expect(readText(fs, at('LOCK'))).toBe('');
    expect(fs.tryLock(at('LOCK'))).toBeUndefined();
    lock.release();
    fs.tryLock(at('LOCK')).release();
  });
});

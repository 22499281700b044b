import { mkdtempSync, readdirSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { afterEach, beforeEach, expect, test } from 'vitest';
import { ScratchFolder } from '../../../dist/bench/common/scratch-folder.js';

let root = '';
beforeEach(() => {
  root = mkdtempSync(join(tmpdir(), 'shardhost-scratch-'));
});
afterEach(() => rmSync(root, { recursive: true }));

test('removes its files and the parents that it made', () => {
  const folder = new ScratchFolder(join(root, 'a', 'b'), 'x-');
  writeFileSync(join(folder.path, 'data'), '');
  folder[Symbol.dispose]();
  folder[Symbol.dispose]();
  expect(readdirSync(root)).toEqual([]);
});

test('keeps a parent that someone else has begun to use', () => {
  const folder = new ScratchFolder(join(root, 'a', 'b'), 'x-');
  writeFileSync(join(root, 'a', 'theirs'), '');
  folder[Symbol.dispose]();
  expect(readdirSync(join(root, 'a'))).toEqual(['theirs']);
});

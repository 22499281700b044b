import { createHash } from 'node:crypto';
import { cpSync, mkdtempSync, readdirSync, readFileSync, rmSync, statSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { onTestFinished } from 'vitest';

/** A path where nothing is yet. What the test puts there is removed after it. */
export function scratchPath() {
  const parent = mkdtempSync(join(tmpdir(), 'shardhost-rocksdb-'));
  onTestFinished(() => rmSync(parent, { recursive: true, force: true }));
  return join(parent, 'db');
}

export function copyOf(folder) {
  const copy = scratchPath();
  cpSync(folder, copy, { recursive: true });
  return copy;
}

/** Oldest first. */
export function filesIn(folder, pattern) {
  return readdirSync(folder)
    .filter((name) => pattern.test(name))
    .sort()
    .map((name) => join(folder, name));
}

export const tablesIn = (folder) => filesIn(folder, /\.sst$/);
export const newestLogIn = (folder) => filesIn(folder, /\.log$/).at(-1);

export function fingerprintOf(folder) {
  const digest = (path) =>
    statSync(path).isFile() ? createHash('sha256').update(readFileSync(path)).digest('hex') : 'folder';
  return Object.fromEntries(
    readdirSync(folder, { recursive: true }).map((name) => [name, digest(join(folder, name))]),
  );
}

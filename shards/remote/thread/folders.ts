import { dirname, join } from 'node:path';
import { setImmediate as pause } from 'node:timers/promises';
import { CURRENT } from '../../../src/file-names.js';
import type { FileSystem } from '../../../src/io/file-system.js';
import { inspect } from '../../../src/recovery/inspect.js';
import { LogCheck } from '../../../src/recovery/log-history.js';

const FILES_PER_SLICE = 64;

export function hasDatabase(fs: FileSystem, path: string): boolean {
  return fs.stat(join(path, CURRENT)) !== undefined;
}

/** Whether no write has ever reached the database at `path`, if there is one. Damage counts as data. */
export async function isBlank(fs: FileSystem, path: string, walDir: string | null): Promise<boolean> {
  try {
    const found = fs.stat(path) && inspect(fs, path, walDir);
    if (found === undefined) return true;
    const { state } = found.manifest;
    if (state.lastSequence > 0 || state.tableNumbers().size > 0) return false;
    const { entries, logs } = await new LogCheck(fs, found.logDirectory, state, pause).run(found.logs);
    return entries === 0 && !logs.some((log) => log.hasHeldWrites || log.hasDroppedBytes);
  } catch {
    return false;
  }
}

/** Frees `path` and deletes nothing. Returns where its contents now are, if it had any. */
export async function setAside(fs: FileSystem, path: string, wallMs: number): Promise<string | undefined> {
  const found = fs.stat(path);
  if (found === undefined) return undefined;
  if (found.isDirectory && fs.list(path).length === 0) {
    fs.removeDirectory(path);
    return undefined;
  }
  const aside = `${path}.replaced-${new Date(wallMs).toISOString().replace(/[-:.]/g, '')}`;
  fs.rename(path, aside);
  await fs.syncDirectory(dirname(path));
  return aside;
}

/** The one step in which a shard appears. */
export async function install(fs: FileSystem, folder: string, path: string): Promise<void> {
  fs.rename(folder, path);
  try {
    // Were it still in its scratch folder after a power cut, it would be deleted with that.
    await fs.syncDirectory(dirname(folder));
    await fs.syncDirectory(dirname(path));
  } catch (error) {
    fs.rename(path, folder);
    throw error;
  }
}

/**
 * Removes what frees no space worth pacing: small files, and links to live tables. Returns the bytes that
 * are left. With none left, the folder is gone too.
 */
export async function thinOut(fs: FileSystem, folder: string, smallBytes: number): Promise<number> {
  if (fs.stat(folder) === undefined) return 0;
  let left = 0;
  for (const [index, name] of fs.list(folder).entries()) {
    const path = join(folder, name);
    const { isDirectory = false, hardLinks = 1, size = 0 } = fs.stat(path) ?? {};
    if (isDirectory) left += await thinOut(fs, path, smallBytes);
    else if (hardLinks > 1 || size <= smallBytes) fs.remove(path);
    else left += size;
    if (index % FILES_PER_SLICE === FILES_PER_SLICE - 1) await pause();
  }
  if (left === 0) fs.removeDirectory(folder);
  return left;
}

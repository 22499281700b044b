import { dirname } from 'node:path';
import { systemCode } from '../errors.js';
import type { File, FileLock, FileSystem } from './file-system.js';

/** Goes on after short writes. */
export function writeFully(
  file: File,
  from: Uint8Array,
  start: number,
  length: number,
  position: number,
): void {
  for (let done = 0; done < length; ) {
    const count = file.write(from, start + done, length - done, position + done);
    if (count <= 0) throw new Error(`the device took no bytes of a write to '${file.path}'`);
    done += count;
  }
}

/** For a file that is given up: by now it is synced, or nothing depends on it. */
export function closeQuietly(file: File): void {
  try {
    file.close();
  } catch {
    // The descriptor is gone whatever `close` reports.
  }
}

export function releaseQuietly(lock: FileLock): void {
  try {
    lock.release();
  } catch {
    // The lock goes with its descriptor, whatever the closing of that reports.
  }
}

/** Reads a file that is known to be small. What lies past `maxBytes` is left out. */
export function readSmallFile(fs: FileSystem, path: string, maxBytes: number): Buffer {
  const file = fs.open(path, 'read');
  try {
    const bytes = Buffer.alloc(Math.min(file.size(), maxBytes));
    return bytes.subarray(0, file.read(bytes, 0, bytes.length, 0));
  } finally {
    closeQuietly(file);
  }
}

/** Makes the contents durable. The name is durable only after a sync of the directory. */
export async function writeSyncedFile(fs: FileSystem, path: string, contents: Uint8Array): Promise<void> {
  const file = fs.open(path, 'create');
  try {
    writeFully(file, contents, 0, contents.length, 0);
    await file.sync();
  } finally {
    closeQuietly(file);
  }
}

/**
 * Makes a directory and its missing parents, durably. An earlier call may have ended between making
 * one and syncing its name. That one is then the deepest that exists, and it is empty.
 */
export async function ensureDirectory(fs: FileSystem, path: string): Promise<void> {
  if (fs.stat(path) === undefined) await makeDirectories(fs, path);
  else if (fs.list(path).length === 0) await syncName(fs, path);
}

async function makeDirectories(fs: FileSystem, path: string): Promise<void> {
  const parent = dirname(path);
  if (parent !== path && fs.stat(parent) === undefined) await makeDirectories(fs, parent);
  else await syncName(fs, parent);
  try {
    fs.makeDirectory(path);
  } catch (error) {
    if (systemCode(error) !== 'EEXIST') throw error;
  }
  await fs.syncDirectory(parent);
}

async function syncName(fs: FileSystem, directory: string): Promise<void> {
  try {
    await fs.syncDirectory(dirname(directory));
  } catch (error) {
    // Someone else made it, in a place that we may not read or cannot sync.
    if (!['EACCES', 'EPERM', 'EINVAL', 'EROFS'].includes(systemCode(error) ?? '')) throw error;
  }
}

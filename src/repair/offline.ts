import { join } from 'node:path';
import { ShardhostError } from '../errors.js';
import { CURRENT, LOCK, type NumberedFile, numberedFiles } from '../file-names.js';
import type { FileSystem } from '../io/file-system.js';
import { releaseQuietly } from '../io/files.js';
import type { TableMeta } from '../manifest/version-edit.js';
import { lockDatabase } from '../recovery/recover.js';

export type ProgressListener = (doneBytes: number, totalBytes: number) => void;

export interface OfflineOptions {
  /** As the database would be opened with. */
  readonly walDir?: string | null;
  readonly onProgress?: ProgressListener;
}

export interface VerifyOptions extends OfflineOptions {
  /** Lends `check` the path of a copy of a remote table. Without this, such a table is a problem. */
  withRemoteTable?(meta: TableMeta, check: (path: string) => void): Promise<void>;
}

export interface SizedFile extends NumberedFile {
  readonly path: string;
  readonly size: number;
}

/** Keeps hosts and RocksDB out of a database while `work` reads it. */
export async function readOffline<T>(
  fs: FileSystem,
  directory: string,
  work: (files: readonly SizedFile[]) => Promise<T>,
): Promise<T> {
  // Without the file nobody holds the lock, and taking it would change the directory.
  const lock = fs.stat(join(directory, LOCK)) && lockDatabase(fs, directory);
  try {
    const files = sizedFiles(fs, directory);
    if (files.length === 0 && fs.stat(join(directory, CURRENT)) === undefined)
      throw new ShardhostError('SHARD_NOT_FOUND', `${directory} holds no database`);
    return await work(files);
  } finally {
    if (lock !== undefined) releaseQuietly(lock);
  }
}

/** In ascending order of number. A missing directory has none. */
export function sizedFiles(fs: FileSystem, directory: string): SizedFile[] {
  return numberedFiles(fs.stat(directory) === undefined ? [] : fs.list(directory)).map((file) => {
    const path = join(directory, file.name);
    return { ...file, path, size: fs.stat(path)?.size ?? 0 };
  });
}

export function sizeOfAll(files: readonly SizedFile[]): number {
  return files.reduce((sum, file) => sum + file.size, 0);
}

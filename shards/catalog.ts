import { dirname, join } from 'node:path';
import type { ShardOptionsPatch } from '../config/shard-options.js';
import {
  corruption,
  type ErrorData,
  ShardhostError,
  systemCode,
  toErrorData,
  unsupported,
} from '../src/errors.js';
import { LOCK } from '../src/file-names.js';
import type { FileLock, FileSystem } from '../src/io/file-system.js';
import { readSmallFile, writeSyncedFile } from '../src/io/files.js';
import { decodeChecked, encodeChecked } from './checked-json.js';
import { isShardFolderName, newTrashName, shardPath, shardsFolder, trashFolder } from './root-layout.js';

// The catalog is a small record in each shard's folder. Creating and dropping are then one rename
// each, and damage to a record stays in its shard. A record is checked JSON:
//
//   {"version":1,"name":"…","options":{…}}

export const RECORD_FILE = 'SHARDHOST';
const TEMPORARY_FILE = `${RECORD_FILE}.new`;
const VERSION = 1;
const MAX_RECORD_BYTES = 1024 * 1024;

export interface ShardRecord {
  readonly name: string;
  /** Those given to `createShard`. */
  readonly options: ShardOptionsPatch;
}

export interface Catalog {
  readonly records: readonly ShardRecord[];
  /** By the path of the folder, which is all that is known of such a shard. */
  readonly damaged: ReadonlyMap<string, ErrorData>;
}

/** Only the holder of this lock may read or change the catalog. */
export function lockRoot(fs: FileSystem, root: string): FileLock {
  const lock = fs.tryLock(join(root, LOCK));
  if (lock === undefined)
    throw new ShardhostError('LOCKED', 'another host has it open. Close that one first');
  return lock;
}

/** Makes the folder if need be. Once this resolves, the shard exists after any crash. */
export async function writeRecord(
  fs: FileSystem,
  folder: string,
  { name, options }: ShardRecord,
): Promise<void> {
  const record = { version: VERSION, name, options };
  if (fs.stat(folder) === undefined) fs.makeDirectory(folder);
  await writeSyncedFile(fs, join(folder, TEMPORARY_FILE), encodeChecked(record));
  fs.rename(join(folder, TEMPORARY_FILE), join(folder, RECORD_FILE));
  await fs.syncDirectory(folder);
  await fs.syncDirectory(dirname(folder));
}

/** `undefined` for a folder whose creation was cut short. */
export function readRecord(fs: FileSystem, root: string, folder: string): ShardRecord | undefined {
  const path = join(folder, RECORD_FILE);
  const damage = (what: string): Error =>
    corruption(
      `its catalog record ${path} ${what}. Its data is untouched: call createShard with its name and options to write the record again`,
    );
  let bytes: Uint8Array;
  try {
    bytes = readSmallFile(fs, path, MAX_RECORD_BYTES);
  } catch (error) {
    if (systemCode(error) !== 'ENOENT') throw error;
    if (fs.list(folder).every((name) => name === TEMPORARY_FILE)) return undefined;
    throw damage('is missing');
  }
  const record = decodeChecked(bytes) as (ShardRecord & { version: unknown }) | undefined;
  if (record === undefined) throw damage('is damaged');
  if (record.version !== VERSION) throw unsupported(`its catalog record ${path} is from a later version`);
  if (shardPath(root, record.name) !== folder)
    throw damage(`is that of the shard ${JSON.stringify(record.name)}`);
  return { name: record.name, options: record.options };
}

export function readCatalog(fs: FileSystem, root: string): Catalog {
  const records: ShardRecord[] = [];
  const damaged = new Map<string, ErrorData>();
  for (const name of fs.list(shardsFolder(root)).filter(isShardFolderName).sort()) {
    const folder = join(shardsFolder(root), name);
    try {
      const record = readRecord(fs, root, folder);
      if (record !== undefined) records.push(record);
    } catch (error) {
      damaged.set(folder, toErrorData(error));
    }
  }
  return { records, damaged };
}

/** Turns a shard's folder into trash, durably, and returns where it now is. */
export async function dropFolder(fs: FileSystem, root: string, folder: string): Promise<string | undefined> {
  if (fs.stat(folder) === undefined) return undefined;
  const trash = join(trashFolder(root), newTrashName());
  fs.rename(folder, trash);
  try {
    // Were its files deleted first, a power cut could bring back half a shard.
    await syncRootFolders(fs, root);
  } catch (error) {
    fs.rename(trash, folder);
    throw error;
  }
  return trash;
}

export async function syncRootFolders(fs: FileSystem, root: string): Promise<void> {
  await fs.syncDirectory(trashFolder(root));
  await fs.syncDirectory(shardsFolder(root));
}

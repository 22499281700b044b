import { randomUUID } from 'node:crypto';
import { join } from 'node:path';
import { systemCode, unsupported } from '../src/errors.js';
import type { FileSystem } from '../src/io/file-system.js';
import { readSmallFile, writeSyncedFile } from '../src/io/files.js';
import { decodeChecked, encodeChecked } from './checked-json.js';
import { obsoleteFolder } from './root-layout.js';

// A remote table's side file:   one line of checked JSON ‖ the table from the end of its data blocks
//
// It is durable before the object is written, and is removed after the object. So every object that a host
// has written is named by a side file: in its shard's folder, or in the root's `obsolete` folder.

const VERSION = 1;
const MAX_HEAD_BYTES = 16 * 1024;
/** In a backup's checkpoint, a link to a side file stands for its table, and keeps the object from deletion. */
export const PIN_SUFFIX = '.pin';

export interface SideHead {
  /** The table's file name. */
  readonly table: string;
  readonly bytes: number;
  readonly dataBytes: number;
  readonly sha256: string;
  readonly url: string;
  readonly key: string;
}

export function encodeSideHead(head: SideHead): Buffer {
  return encodeChecked({ version: VERSION, ...head });
}

/** `undefined` if it is torn or damaged. */
export function readSideHead(fs: FileSystem, path: string): SideHead | undefined {
  const start = readSmallFile(fs, path, MAX_HEAD_BYTES);
  const record = decodeChecked(start.subarray(0, Math.max(0, start.indexOf('\n'))));
  if (record !== undefined && record.version !== VERSION)
    throw unsupported(`${path} is from a later version`);
  return record as SideHead | undefined;
}

function newRetiredPath(fs: FileSystem, root: string): string {
  const folder = obsoleteFolder(root);
  try {
    fs.makeDirectory(folder);
  } catch (error) {
    if (fs.stat(folder) === undefined) throw error;
  }
  return join(folder, `${randomUUID()}.side`);
}

/** Hands a side file's object over for deletion. It must be on the root's device. */
export function retireSideFile(fs: FileSystem, root: string, path: string): void {
  fs.rename(path, newRetiredPath(fs, root));
}

function sideFilesUnder(fs: FileSystem, folder: string): string[] {
  if (!fs.stat(folder)?.isDirectory) return [];
  return fs.list(folder).flatMap((name) => {
    if (name.endsWith('.side')) return join(folder, name);
    return name.includes('.') ? [] : sideFilesUnder(fs, join(folder, name));
  });
}

/** For a dropped shard's folder or a scratch folder, on any device, before that is deleted. Returns whether it had any. */
export async function retireSideFiles(fs: FileSystem, root: string, folder: string): Promise<boolean> {
  const paths = sideFilesUnder(fs, folder);
  if (paths.length === 0) return false;
  for (const path of paths) {
    try {
      retireSideFile(fs, root, path);
    } catch (error) {
      if (systemCode(error) !== 'EXDEV') throw error;
      await writeSyncedFile(fs, newRetiredPath(fs, root), readSmallFile(fs, path, MAX_HEAD_BYTES));
    }
  }
  await fs.syncDirectory(obsoleteFolder(root));
  await fs.syncDirectory(root);
  return true;
}

export function retiredSideFiles(fs: FileSystem, root: string): string[] {
  const folder = obsoleteFolder(root);
  if (fs.stat(folder) === undefined) return [];
  return fs.list(folder).flatMap((name) => (name.endsWith('.side') ? join(folder, name) : []));
}

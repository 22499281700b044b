import { createHash, randomBytes } from 'node:crypto';
import { basename, dirname, join, resolve } from 'node:path';
import { ShardhostError } from '../errors.js';
import type { FileSystem } from '../io/file-system.js';

// Logs lie with the tables, or in a folder of their own inside a `walDir`. The manifest names that
// folder, so the logs are found whatever the options say by then. Its name has a random part: no two
// databases share one, even under one name, and it never holds the logs of an earlier one.
// Before that comes a hash of the database's path, by which a copy knows that the logs are not its own.

const OWN_NAME = /-([0-9a-f]{8})[0-9a-f]{16}\.logs$/;
const MAX_STEM_LENGTH = 64;

function markOf(directory: string): string {
  return createHash('sha256').update(directory).digest('hex').slice(0, 8);
}

/** It was made for a database at another path. That may be the original of this one, so it is only read. */
export function isBorrowed(folder: string | null, directory: string): boolean {
  const mark = folder === null || folder === directory ? undefined : OWN_NAME.exec(folder)?.[1];
  return mark !== undefined && mark !== markOf(directory);
}

export function newLogFolder(walDir: string, directory: string): string {
  const stem = basename(directory)
    .replace(/[^\w.-]/g, '_')
    .slice(0, MAX_STEM_LENGTH);
  return join(walDir, `${stem}-${markOf(directory)}${randomBytes(8).toString('hex')}.logs`);
}

/** Whether logs in `folder` are where `walDir` wants them. `null` stands for the database's directory. */
export function isInPlace(folder: string | null, walDir: string | null): boolean {
  return folder === null || walDir === null ? folder === walDir : dirname(folder) === walDir;
}

/** Where the logs are that our manifest places in `recorded`. A `walDir` that was moved or copied has them. */
export function findLogFolder(fs: FileSystem, recorded: string | null, walDir: string | null): string | null {
  if (recorded === null) return null;
  const moved = walDir !== null && OWN_NAME.test(recorded) ? [join(walDir, basename(recorded))] : [];
  const found = [...moved, recorded].find((folder) => fs.stat(folder) !== undefined);
  if (found !== undefined) return found;
  const advice =
    'Mount its device, or point walDir at where that folder is now. To go on without the writes in it, make the folder anew';
  throw new ShardhostError('IO_ERROR', `its logs are in ${recorded}, which is missing. ${advice}`);
}

/** Where RocksDB's `wal_dir` puts the logs. A copy of a database would name the original's, so the user must agree. */
export function foreignLogFolder(
  stated: string | null,
  directory: string,
  walDir: string | null,
): string | null {
  const folder = stated === null ? directory : resolve(stated);
  if (folder === resolve(directory)) return null;
  if (folder === walDir || dirname(folder) === walDir) return folder;
  throw new ShardhostError(
    'UNSUPPORTED',
    `it keeps its logs in another folder (wal_dir=${stated}). If they are its own, set walDir to that folder`,
  );
}

/** Removes a folder that we made for `directory`, with what is left in it. A failure leaves only litter. */
export function removeLogFolder(fs: FileSystem, folder: string | null, directory: string): void {
  if (folder === null || !OWN_NAME.test(folder) || isBorrowed(folder, directory)) return;
  try {
    for (const name of fs.list(folder)) if (/\.(log|trash)$/.test(name)) fs.remove(join(folder, name));
    fs.removeDirectory(folder);
  } catch {
    // Nothing refers to it any more.
  }
}

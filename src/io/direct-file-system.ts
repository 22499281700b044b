import { basename, dirname, join } from 'node:path';
import { messageOf, ShardhostError, systemCode } from '../errors.js';
import { CURRENT, LOCK, parseFileName } from '../file-names.js';
import type { File, FileSystem, OpenMode } from './file-system.js';
import { closeQuietly } from './files.js';
import { ForwardingFileSystem } from './forwarding-file-system.js';

const REFUSALS: readonly (string | undefined)[] = ['EINVAL', 'ENOTSUP', 'EOPNOTSUPP'];

function explainRefusal(error: unknown, directory: string): unknown {
  if (!REFUSALS.includes(systemCode(error))) return error;
  const problem = `directIo is set, but direct reads are refused in ${directory} (${messageOf(error)})`;
  const advice = 'Turn directIo off, or keep the shard on a file system that supports O_DIRECT';
  return new ShardhostError('UNSUPPORTED', `${problem}. ${advice}`, { cause: error });
}

/** Throws `UNSUPPORTED` unless a database's folder allows direct reads. It need not hold a table yet. */
export function checkDirectIo(fs: FileSystem, directory: string): void {
  // A folder without a database is about to get its empty lock file anyway.
  const isNew = fs.stat(join(directory, CURRENT)) === undefined;
  const path = join(directory, isNew ? LOCK : CURRENT);
  if (isNew && fs.stat(path) === undefined) closeQuietly(fs.open(path, 'create'));
  let file: File | undefined;
  try {
    file = fs.open(path, 'direct');
    file.read(new Uint8Array(1), 0, 1, 0);
  } catch (error) {
    throw explainRefusal(error, directory);
  } finally {
    if (file !== undefined) closeQuietly(file);
  }
}

/** Reads tables past the system's file cache, and leaves all else as it is. */
export class DirectFileSystem extends ForwardingFileSystem {
  override open(path: string, mode: OpenMode): File {
    if (mode !== 'read' || parseFileName(basename(path))?.kind !== 'table') return this.fs.open(path, mode);
    try {
      return this.fs.open(path, 'direct');
    } catch (error) {
      throw explainRefusal(error, dirname(path));
    }
  }
}

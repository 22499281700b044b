import { join } from 'node:path';
import { fileName, filePath } from '../file-names.js';
import type { FileSystem } from '../io/file-system.js';
import { closeQuietly, ensureDirectory, writeFully } from '../io/files.js';
import type { CheckedLog } from './log-history.js';

/** RocksDB's repair uses the same folder. Nothing ever reads or deletes what is in it. */
export const LOST = 'lost';
const COPY_BYTES = 256 * 1024;

export function setAsidePath(directory: string, log: CheckedLog): string {
  return join(directory, LOST, `${fileName('log', log.number)}.from-${log.goodBytes}`);
}

/** Keeps a durable copy of the part of a log that was not replayed. */
export async function setAside(
  fs: FileSystem,
  directory: string,
  logDirectory: string,
  log: CheckedLog,
): Promise<void> {
  await ensureDirectory(fs, join(directory, LOST));
  const from = fs.open(filePath(logDirectory, 'log', log.number), 'read');
  try {
    const to = fs.open(setAsidePath(directory, log), 'create');
    try {
      const buffer = Buffer.allocUnsafe(COPY_BYTES);
      for (let offset = log.goodBytes; offset < log.size; offset += COPY_BYTES) {
        writeFully(to, buffer, 0, from.read(buffer, 0, COPY_BYTES, offset), offset - log.goodBytes);
      }
      await to.sync();
    } finally {
      closeQuietly(to);
    }
  } finally {
    closeQuietly(from);
  }
  await fs.syncDirectory(join(directory, LOST));
}

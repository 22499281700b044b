import { randomUUID } from 'node:crypto';
import { dirname } from 'node:path';
import type { FileSystem } from '../../../src/io/file-system.js';
import { closeQuietly, writeFully } from '../../../src/io/files.js';
import { encodeSideHead, type SideHead } from '../../side-files.js';
import type { Archive } from '../archive/archive.js';

export function newTableKey(archive: Archive): string {
  return archive.keyOf('tables', `${randomUUID()}.sst`);
}

/** Makes a side file durable, name included, and gives its size. `tail` is the table from `dataBytes` on. */
export async function writeSideFile(
  fs: FileSystem,
  path: string,
  head: SideHead,
  tail: Iterable<Uint8Array> | AsyncIterable<Uint8Array>,
): Promise<number> {
  const file = fs.open(path, 'create');
  let size = 0;
  const append = (piece: Uint8Array): void => {
    writeFully(file, piece, 0, piece.length, size);
    size += piece.length;
  };
  try {
    append(encodeSideHead(head));
    for await (const piece of tail) append(piece);
    await file.sync();
  } finally {
    closeQuietly(file);
  }
  await fs.syncDirectory(dirname(path));
  return size;
}

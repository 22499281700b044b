import { randomUUID } from 'node:crypto';
import { stat } from 'node:fs/promises';
import { dirname } from 'node:path';
import type { FileSystem } from '../../../src/io/file-system.js';
import { closeQuietly, writeFully } from '../../../src/io/files.js';
import { encodeSideHead, type SideHead } from '../../side-files.js';
import type { Archive } from '../archive/archive.js';

/** The file that a head was first written to. A rename or a link keeps both numbers. */
interface Origin {
  readonly device: string;
  readonly inode: string;
}

async function originOf(path: string): Promise<Origin> {
  const { dev, ino } = await stat(path, { bigint: true });
  return { device: String(dev), inode: String(ino) };
}

/** Whether the side file is known to be a copy. On another device that cannot be told from a move. */
export async function isCopy(path: string, { origin }: SideHead & { origin?: Origin }): Promise<boolean> {
  const { device, inode } = await originOf(path);
  return origin?.device === device && origin.inode !== inode;
}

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
    const stamped = { ...head, origin: await originOf(path) };
    append(encodeSideHead(stamped));
    for await (const piece of tail) append(piece);
    await file.sync();
  } finally {
    closeQuietly(file);
  }
  await fs.syncDirectory(dirname(path));
  return size;
}

import { createHash } from 'node:crypto';
import { join } from 'node:path';
import { corruption } from '../../../src/errors.js';
import { closeQuietly, ensureDirectory, writeFully } from '../../../src/io/files.js';
import { bytesOf, type StoredFile } from '../archive/records.js';
import { distinct, type Transfer } from './transfer.js';

/** The system makes a writer wait that has too much unsynced, and other shards' syncs with it. */
const SYNC_BYTES = 8 * 1024 * 1024;

async function receive(
  transfer: Transfer,
  scratch: string,
  { name, bytes, sha256 }: StoredFile,
  advance: (bytes: number) => void,
): Promise<void> {
  const { archive, fs } = transfer;
  const key = archive.keyOf('files', sha256);
  const hash = createHash('sha256');
  const file = fs.open(join(scratch, `${sha256}.part`), 'create');
  try {
    let at = 0;
    let syncedAt = 0;
    for await (const piece of archive.store.download(key, 0, bytes, { ...archive.call, borrows: true })) {
      await transfer.pace(piece.length);
      hash.update(piece);
      writeFully(file, piece, 0, piece.length, at);
      at += piece.length;
      advance(piece.length);
      if (at - syncedAt < SYNC_BYTES && at < bytes) continue;
      await file.sync();
      syncedAt = at;
    }
  } finally {
    closeQuietly(file);
  }
  if (hash.digest('hex') !== sha256)
    throw corruption(`${archive.store.url}/${key}, which holds ${name}, does not match its checksum`);
  fs.rename(file.path, join(scratch, sha256));
}

/**
 * Makes `scratch` hold the contents of `files` and nothing else, each checked, synced and named by its
 * hash. Returns the bytes that it had to fetch.
 */
export async function download(
  transfer: Transfer,
  scratch: string,
  files: readonly StoredFile[],
): Promise<number> {
  const { fs } = transfer;
  const wanted = distinct(files);
  const hashes = new Set(wanted.map(({ sha256 }) => sha256));
  await ensureDirectory(fs, scratch);
  for (const name of fs.list(scratch)) if (!hashes.has(name)) fs.remove(join(scratch, name));
  const missing = wanted.filter(({ sha256 }) => fs.stat(join(scratch, sha256)) === undefined);
  await transfer.copyAll(missing, bytesOf(files), (file, advance) =>
    receive(transfer, scratch, file, advance),
  );
  return bytesOf(missing);
}

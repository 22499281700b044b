import { createHash, randomUUID } from 'node:crypto';
import { join } from 'node:path';
import { corruption } from '../../../src/errors.js';
import { closeQuietly, ensureDirectory, writeFully } from '../../../src/io/files.js';
import { Archive } from '../archive/archive.js';
import { bytesOf, remoteTablesIn, type StoredFile } from '../archive/records.js';
import { newTableKey, writeSideFile } from './side-file.js';
import { distinct, type Transfer } from './transfer.js';
import { sendObject } from './upload.js';

/** The system makes a writer wait that has too much unsynced, and other shards' syncs with it. */
const SYNC_BYTES = 8 * 1024 * 1024;

/** Writes the object to `path`, syncs that, and throws unless it has its hash. */
export async function receiveFile(
  transfer: Transfer,
  key: string,
  path: string,
  { name, bytes, sha256 }: StoredFile,
  advance: (bytes: number) => void,
): Promise<void> {
  const { archive, fs } = transfer;
  const hash = createHash('sha256');
  const file = fs.open(path, 'create');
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
}

/** Copies a backup's table to an object of the shard `owner`, and leaves only its side file on the disk. */
async function copyTable(
  transfer: Transfer,
  owner: string,
  path: string,
  { name, bytes, sha256, dataBytes = 0 }: StoredFile,
  advance: (bytes: number) => void,
): Promise<void> {
  const { store, call } = transfer.archive;
  const from = transfer.archive.keyOf('files', sha256);
  const key = newTableKey(new Archive(store, owner, call.signal));
  const head = { table: name, bytes, dataBytes, sha256, url: store.url, key };
  await writeSideFile(
    transfer.fs,
    path,
    head,
    store.download(from, dataBytes, bytes, { ...call, borrows: true }),
  );
  await sendObject(transfer, key, { ...head, key: from }, advance);
}

export interface DownloadRequest {
  readonly scratch: string;
  readonly files: readonly StoredFile[];
  /** The shard that is to have the backup's remote tables as such. With none, they are downloaded too. */
  readonly tieredShard: string | undefined;
}

/**
 * Makes `scratch` hold the contents of `files`, each checked, synced and named by its hash. A remote table is
 * there as `HASH.side`. Side files that are no longer needed go with the folder. Returns the bytes that it had to fetch.
 */
export async function download(
  transfer: Transfer,
  { scratch, files, tieredShard }: DownloadRequest,
): Promise<number> {
  const { fs } = transfer;
  const remoteTables = remoteTablesIn(tieredShard === undefined ? [] : files);
  const nameOf = (file: StoredFile): string => (remoteTables.has(file) ? `${file.sha256}.side` : file.sha256);
  const wanted = distinct(files);
  const names = new Set(wanted.map(nameOf));
  await ensureDirectory(fs, scratch);
  for (const name of fs.list(scratch)) {
    if (names.has(name)) continue;
    if (name.endsWith('.side')) fs.rename(join(scratch, name), join(scratch, `${randomUUID()}.side`));
    else fs.remove(join(scratch, name));
  }
  const missing = wanted.filter((file) => fs.stat(join(scratch, nameOf(file))) === undefined);
  await transfer.copyAll(missing, bytesOf(files), async (file, advance) => {
    const part = join(scratch, `${file.sha256}.part${remoteTables.has(file) ? '.side' : ''}`);
    if (remoteTables.has(file)) await copyTable(transfer, tieredShard as string, part, file, advance);
    else await receiveFile(transfer, transfer.archive.keyOf('files', file.sha256), part, file, advance);
    fs.rename(part, join(scratch, nameOf(file)));
  });
  return bytesOf(missing);
}

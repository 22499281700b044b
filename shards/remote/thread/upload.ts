import { createHash } from 'node:crypto';
import { statSync } from 'node:fs';
import { join } from 'node:path';
import { setImmediate as pause } from 'node:timers/promises';
import { corruption, ShardhostError } from '../../../src/errors.js';
import { parseFileName } from '../../../src/file-names.js';
import type { Clock } from '../../../src/io/clock.js';
import type { File } from '../../../src/io/file-system.js';
import { closeQuietly } from '../../../src/io/files.js';
import { PIN_SUFFIX, readSideHead, type SideHead } from '../../side-files.js';
import { outwaitPrunes } from '../archive/prune-lease.js';
import { bytesOf, type Claim, newBackupId, type StoredFile } from '../archive/records.js';
import { distinct, PIECE_BYTES, type Transfer } from './transfer.js';

/** The second pass only confirms the first, unless a prune has misjudged us as dead. */
const MAX_PASSES = 4;
const NEVER_SET = new Int32Array(new SharedArrayBuffer(4));

export interface UploadRequest {
  /** A checkpoint. */
  readonly folder: string;
  readonly epoch: number;
  /** The files of an upload just before, which has no description. */
  readonly known: readonly StoredFile[];
}

/** The files are in the remote, under this host's claim. Only the description is missing. */
export interface Uploaded {
  readonly id: string;
  readonly files: readonly StoredFile[];
  readonly uploadedBytes: number;
}

export function readFully(file: File, into: Uint8Array, position: number): Uint8Array {
  if (file.read(into, 0, into.length, position) < into.length)
    throw corruption(`${file.path} has been cut short`);
  return into;
}

export async function hashOf(
  { fs, archive }: Transfer,
  path: string,
  bytes: number,
  piece: Buffer,
): Promise<string> {
  const hash = createHash('sha256');
  const file = fs.open(path, 'read');
  try {
    for (let at = 0; at < bytes; at += piece.length) {
      hash.update(readFully(file, piece.subarray(0, bytes - at), at));
      // Even a lowered thread keeps its core for milliseconds at a time, unless it sleeps for a moment.
      Atomics.wait(NEVER_SET, 0, 0, 0.001);
      await pause(undefined, archive.call);
    }
  } finally {
    closeQuietly(file);
  }
  return hash.digest('hex');
}

function pinAt({ fs }: Transfer, path: string): SideHead {
  const head = readSideHead(fs, path);
  if (head === undefined) throw corruption(`the side file behind ${path} is damaged`);
  return head;
}

/**
 * A table never changes, and a checkpoint's link is the same inode. So a table whose number, size, inode
 * and time of writing are as in an earlier backup need not be read again to learn its hash.
 */
async function identify(
  transfer: Transfer,
  folder: string,
  known: readonly StoredFile[],
): Promise<StoredFile[]> {
  const keyOf = ({ name, bytes, stamp }: Omit<StoredFile, 'sha256'>): string => `${name} ${bytes} ${stamp}`;
  const hashes = new Map(known.map((file) => [keyOf(file), file.sha256]));
  const piece = Buffer.allocUnsafe(PIECE_BYTES);
  const files: StoredFile[] = [];
  for (const name of transfer.fs.list(folder).sort()) {
    const path = join(folder, name);
    if (name.endsWith(PIN_SUFFIX)) {
      const { bytes, dataBytes, sha256 } = pinAt(transfer, path);
      files.push({ name: name.slice(0, -PIN_SUFFIX.length), bytes, sha256, dataBytes });
      continue;
    }
    const { size, ino, mtimeNs } = statSync(path, { bigint: true });
    const stamp = parseFileName(name)?.kind === 'table' ? `${ino}.${mtimeNs}` : undefined;
    const file = { name, bytes: Number(size), stamp };
    const sha256 = (stamp && hashes.get(keyOf(file))) || (await hashOf(transfer, path, file.bytes, piece));
    files.push({ ...file, sha256 });
  }
  return files;
}

function send(
  transfer: Transfer,
  folder: string,
  { name, bytes, sha256 }: StoredFile,
  advance: (bytes: number) => void,
): Promise<void> {
  const key = transfer.archive.keyOf('files', sha256);
  const path = join(folder, name);
  return transfer.fs.stat(path) === undefined
    ? sendObject(transfer, key, pinAt(transfer, path + PIN_SUFFIX), advance)
    : sendFile(transfer, key, path, bytes, advance);
}

/** The last piece is held back if the object does not have its hash. */
export function sendObject(
  transfer: Transfer,
  key: string,
  table: Pick<SideHead, 'table' | 'key' | 'bytes' | 'sha256'>,
  advance: (bytes: number) => void,
): Promise<void> {
  const { store, call } = transfer.archive;
  const { bytes } = table;
  const hash = createHash('sha256');
  let hashed = 0;
  async function* read(start: number, end: number): AsyncGenerator<Uint8Array> {
    let at = start;
    for await (const piece of store.download(table.key, start, end, { ...call, borrows: true })) {
      await transfer.pace(piece.length);
      if (at <= hashed && hashed < at + piece.length) {
        hash.update(piece.subarray(hashed - at));
        hashed = at + piece.length;
      }
      at += piece.length;
      if (at === bytes && hashed === bytes && hash.copy().digest('hex') !== table.sha256)
        throw corruption(
          `${store.url}/${table.key}, which holds ${table.table}, does not match its checksum`,
        );
      advance(piece.length);
      yield piece;
    }
  }
  return store.upload(key, { bytes, read }, call);
}

export async function sendFile(
  transfer: Transfer,
  key: string,
  path: string,
  bytes: number,
  advance: (bytes: number) => void,
): Promise<void> {
  const { archive } = transfer;
  async function* read(start: number, end: number): AsyncGenerator<Uint8Array> {
    const piece = Buffer.allocUnsafe(Math.min(PIECE_BYTES, end - start));
    for (let at = start; at < end; ) {
      const length = Math.min(transfer.pieceBytes, end - at);
      await transfer.pace(length);
      // A store that has given up does not wait for its source.
      if (isOver) return;
      yield readFully(file, piece.subarray(0, length), at);
      at += length;
      advance(length);
    }
  }
  let isOver = false;
  const file = transfer.fs.open(path, 'read');
  try {
    await archive.store.upload(key, { bytes, read }, archive.call);
  } finally {
    isOver = true;
    closeQuietly(file);
  }
}

export async function upload(
  transfer: Transfer,
  { folder, epoch, known }: UploadRequest,
  host: string,
  clock: Clock,
): Promise<Uploaded> {
  const { archive } = transfer;
  const newest = (await archive.backupIds()).at(-1);
  const id = newBackupId(clock.wallMs(), epoch, newest);
  const files = await identify(
    transfer,
    folder,
    known.length > 0 || newest === undefined
      ? known
      : ((await archive.readableDescription(newest))?.files ?? []),
  );
  let uploadedBytes = 0;
  for (let pass = 0; pass < MAX_PASSES; pass++) {
    const claim: Claim = { backup: id, writtenMs: Math.floor(clock.wallMs()), files };
    await archive.write(archive.keyOf('claims', host), claim);
    await outwaitPrunes(archive, host, clock);
    const present = await archive.files();
    const missing = distinct(files).filter(({ sha256, bytes }) => present.get(sha256) !== bytes);
    if (pass === 0 || missing.length > 0)
      await transfer.copyAll(missing, bytesOf(files), (file, advance) =>
        send(transfer, folder, file, advance),
      );
    if (missing.length === 0) return { id, files, uploadedBytes };
    uploadedBytes += bytesOf(missing);
  }
  throw new ShardhostError('IO_ERROR', `${archive.store.url} does not list the files that it was given`);
}

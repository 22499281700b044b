import { randomBytes } from 'node:crypto';
import { basename, dirname, join } from 'node:path';
import { setImmediate as pause } from 'node:timers/promises';
import { corruption, ShardhostError, systemCode } from '../errors.js';
import { filePath } from '../file-names.js';
import type { FileSystem } from '../io/file-system.js';
import { closeQuietly, ensureDirectory, writeFully, writeSyncedFile } from '../io/files.js';
import { Manifest } from '../manifest/manifest.js';
import type { ManifestState } from '../manifest/manifest-state.js';
import type { Capture, CapturedFile, CapturedRemoteTable } from './capture.js';

/** The thread has other work, so it pauses after each piece of a copy, and after so many links. */
const PIECE_BYTES = 128 * 1024;
const LINKS_PER_SLICE = 16;
/** The system makes a writer wait that has too much unsynced. */
const SYNC_BYTES = 16 * 1024 * 1024;
/** Another device, a file system without hard links, or a file with too many. */
const CANNOT_LINK = ['EXDEV', 'EPERM', 'ENOTSUP', 'ENOSYS', 'EMLINK', 'EISDIR'];

/** Puts a remote table in `folder`, durably. */
export type TableBringer = (table: CapturedRemoteTable, folder: string) => Promise<void>;

/** Throws unless a checkpoint could take this name. */
export function checkTarget(fs: FileSystem, target: string): void {
  const found = fs.stat(target);
  if (found === undefined || (found.isDirectory && fs.list(target).length === 0)) return;
  throw new ShardhostError('INVALID_ARGUMENT', `${target} is in the way. Name a new folder or an empty one`);
}

/** Builds the database beside `target` and then renames it, so that it appears whole or not at all. */
export async function publishCheckpoint(
  fs: FileSystem,
  captured: Capture,
  target: string,
  bring: TableBringer,
): Promise<void> {
  const parent = dirname(target);
  const partial = join(parent, `${basename(target).slice(0, 40)}.${randomBytes(6).toString('hex')}.partial`);
  await ensureDirectory(fs, parent);
  try {
    await writeCheckpoint(fs, captured, partial, bring);
    checkTarget(fs, target);
    if (fs.stat(target) !== undefined) fs.removeDirectory(target);
    fs.rename(partial, target);
  } catch (error) {
    await removeQuietly(fs, partial);
    throw error;
  }
  await fs.syncDirectory(parent);
}

/** Makes `folder`, with a database in it. All but the folder's own name is then durable. */
export async function writeCheckpoint(
  fs: FileSystem,
  captured: Capture,
  folder: string,
  bring: TableBringer,
): Promise<void> {
  fs.makeDirectory(folder);
  for (const [index, table] of captured.tables.entries()) {
    await linkInto(fs, table, folder);
    if (index % LINKS_PER_SLICE === LINKS_PER_SLICE - 1) await pause();
  }
  for (const table of captured.remoteTables) await bring(table, folder);
  for (const log of captured.logs) await copyInto(fs, log, folder);
  const { state } = captured;
  await writeSyncedFile(fs, filePath(folder, 'options', state.nextFileNumber), captured.options);
  await writeManifest(fs, folder, state, state.nextFileNumber + 1);
}

/** Writes a whole manifest under `number`, and points `CURRENT` at it, durably. */
export function writeManifest(
  fs: FileSystem,
  folder: string,
  state: ManifestState,
  number: number,
): Promise<void> {
  const blank = { state, number: 0, size: 0, nextFileNumber: number, isSettled: false };
  return new Manifest(fs, folder, () => {}, blank).commit([], () => {});
}

/** Copies the file where it cannot be linked. */
export async function linkInto(fs: FileSystem, file: CapturedFile, folder: string): Promise<void> {
  if (!tryLink(fs, file.path, join(folder, file.name))) await copyInto(fs, file, folder);
}

function tryLink(fs: FileSystem, from: string, to: string): boolean {
  try {
    fs.link(from, to);
    return true;
  } catch (error) {
    if (CANNOT_LINK.includes(systemCode(error) ?? '')) return false;
    throw error;
  }
}

/** The copy's contents are durable once this resolves. */
export async function copyInto(
  fs: FileSystem,
  { name, path, bytes }: CapturedFile,
  folder: string,
): Promise<void> {
  const piece = Buffer.allocUnsafe(Math.min(bytes, PIECE_BYTES));
  const from = fs.open(path, 'read');
  try {
    const to = fs.open(join(folder, name), 'create');
    try {
      for (let done = 0; done < bytes; ) {
        const length = Math.min(piece.length, bytes - done);
        if (from.read(piece, 0, length, done) < length)
          throw corruption(`${path} is shorter than ${bytes} bytes`);
        writeFully(to, piece, 0, length, done);
        done += length;
        await (done % SYNC_BYTES === 0 || done === bytes ? to.sync() : pause());
      }
    } finally {
      closeQuietly(to);
    }
  } finally {
    closeQuietly(from);
  }
}

async function removeQuietly(fs: FileSystem, folder: string): Promise<void> {
  try {
    for (const name of fs.list(folder)) {
      fs.remove(join(folder, name));
      await pause();
    }
    fs.removeDirectory(folder);
  } catch {
    // The first failure is the one to report.
  }
}

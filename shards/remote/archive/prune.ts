import type { Clock } from '../../../src/io/clock.js';
import type { PruneResult } from '../../api/remote-types.js';
import type { Archive } from './archive.js';
import { PruneLease } from './prune-lease.js';
import { bytesOf, type StoredFile } from './records.js';

/** So long can an interrupted backup be resumed. One that is still running claims again before it ends. */
const CLAIM_LIFE_MS = 7 * 24 * 3600 * 1000;
const DELETIONS_AT_ONCE = 8;

/** What must stay. Whatever else keeps files in the archive adds itself in `findRoots`. */
interface Roots {
  readonly backups: Set<string>;
  /** By hash. */
  readonly files: Set<string>;
  isUploading: boolean;
}

/** A claim goes only once its backup or release is written, so the claims are read first. */
async function findRoots(
  archive: Archive,
  lease: PruneLease,
  keep: number,
  clock: Clock,
): Promise<Roots & { readonly doomed: string[] }> {
  const roots: Roots = { backups: new Set(), files: new Set(), isUploading: false };
  const keepFiles = (files: readonly StoredFile[] = []): void => {
    for (const { sha256 } of files) roots.files.add(sha256);
  };
  for (const [host, claim] of await archive.claims()) {
    if (clock.wallMs() - claim.writtenMs > CLAIM_LIFE_MS) {
      await lease.keep();
      await archive.delete(archive.keyOf('claims', host));
      continue;
    }
    roots.isUploading = true;
    roots.backups.add(claim.backup);
    keepFiles(claim.files);
  }
  const owner = await archive.owner();
  if (owner?.state === 'released' || owner?.state === 'adopting') roots.backups.add(owner.backup);
  const ids = await archive.backupIds();
  for (const id of ids.slice(Math.max(0, ids.length - keep))) roots.backups.add(id);
  for (const id of roots.backups) {
    await lease.keep();
    keepFiles((await archive.description(id))?.files);
  }
  return { ...roots, doomed: ids.filter((id) => !roots.backups.has(id)) };
}

/** Descriptions go before files, so that a prune that is cut short leaves no backup with a file missing. */
export async function prune(
  archive: Archive,
  host: string,
  keep: number,
  clock: Clock,
): Promise<PruneResult> {
  const lease = new PruneLease(archive, host, clock);
  const deleteAll = async (keys: readonly string[]): Promise<void> => {
    for (let at = 0; at < keys.length; at += DELETIONS_AT_ONCE) {
      await lease.keep();
      const outcomes = await Promise.allSettled(
        keys.slice(at, at + DELETIONS_AT_ONCE).map((key) => archive.delete(key)),
      );
      for (const outcome of outcomes) if (outcome.status === 'rejected') throw outcome.reason;
    }
  };
  try {
    await lease.keep();
    const { doomed, files, isUploading } = await findRoots(archive, lease, keep, clock);
    await deleteAll(doomed.map((id) => archive.keyOf('backups', id)));
    const garbage = [...(await archive.files())].flatMap(([sha256, bytes]) =>
      files.has(sha256) ? [] : { sha256, bytes },
    );
    await deleteAll(garbage.map(({ sha256 }) => archive.keyOf('files', sha256)));
    await lease.keep();
    if (!isUploading) await archive.store.dropUnfinishedUploads(archive.keyOf('files'), archive.call);
    return { removed: doomed, freedBytes: bytesOf(garbage) };
  } finally {
    // One that stays only makes the next backup wait.
    await lease.end().catch(() => undefined);
  }
}

import { join } from 'node:path';
import { measure } from '../../resource/deletion-limiter.js';
import { toShardhostError } from '../../src/errors.js';
import { parseFileName } from '../../src/file-names.js';
import type { FileLock, FileSystem } from '../../src/io/file-system.js';
import { ensureDirectory } from '../../src/io/files.js';
import { readManifest } from '../../src/manifest/read-manifest.js';
import { LEVELS } from '../../src/manifest/version-edit.js';
import { type Catalog, lockRoot, readCatalog, syncRootFolders } from '../catalog.js';
import { isTrashName, shardsFolder, trashFolder } from '../root-layout.js';
import { retiredSideFiles, retireSideFiles } from '../side-files.js';
import { type FoundStanding, readStandings } from '../standings.js';

export interface OpenRoot {
  readonly lock: FileLock;
  readonly catalog: Catalog;
  readonly standings: Map<string, FoundStanding>;
  readonly hasObsoleteTables: boolean;
  /** What an earlier host left to be deleted. */
  readonly trash: readonly { readonly path: string; readonly bytes: number }[];
}

export async function openRoot(fs: FileSystem, root: string): Promise<OpenRoot> {
  let lock: FileLock | undefined;
  try {
    await ensureDirectory(fs, root);
    lock = lockRoot(fs, root);
    for (const folder of [shardsFolder(root), trashFolder(root)])
      if (fs.stat(folder) === undefined) fs.makeDirectory(folder);
    // A killed host may have left creations and drops that are visible but not yet durable.
    await fs.syncDirectory(root);
    await syncRootFolders(fs, root);
    const paths = fs
      .list(trashFolder(root))
      .filter(isTrashName)
      .map((name) => join(trashFolder(root), name));
    // A drop or a restore may have been cut short. A fault here must not keep the host from opening.
    for (const path of paths) await retireSideFiles(fs, root, path).catch(() => undefined);
    return {
      lock,
      hasObsoleteTables: retiredSideFiles(fs, root).length > 0,
      catalog: readCatalog(fs, root),
      standings: await readStandings(fs, root),
      trash: paths.map((path) => ({ path, bytes: measure(fs, path) })),
    };
  } catch (error) {
    lock?.release();
    throw toShardhostError(error, `cannot open the folder ${root}`);
  }
}

export interface Survey {
  diskBytes: number;
  remoteBytes: number;
  readonly levels: { files: number; bytes: number }[];
}

/** The size and shape of a shard that is not open, as far as they can be read. */
export function surveyShard(fs: FileSystem, path: string): Survey {
  const survey = {
    diskBytes: 0,
    remoteBytes: 0,
    levels: Array.from({ length: LEVELS }, () => ({ files: 0, bytes: 0 })),
  };
  try {
    if (fs.stat(path) === undefined) return survey;
    for (const name of fs.list(path)) {
      const kind = parseFileName(name)?.kind;
      if (kind !== undefined && kind !== 'options') survey.diskBytes += measure(fs, join(path, name));
    }
    if (survey.diskBytes === 0) return survey;
    const { families, logDirectory } = readManifest(fs, path).state;
    for (const { tables } of families.values()) {
      for (const { level, meta } of tables.values()) {
        survey.levels[level].files++;
        survey.levels[level].bytes += meta.size;
        if (meta.remote !== undefined) survey.remoteBytes += meta.size;
      }
    }
    if (logDirectory !== null) survey.diskBytes += measure(fs, logDirectory);
  } catch {
    // Whatever is wrong is reported to those who use the shard.
  }
  return survey;
}

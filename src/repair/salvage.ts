import { join } from 'node:path';
import { compareSlices } from '../bytes/region.js';
import { ShardhostError, toShardhostError } from '../errors.js';
import { filePath } from '../file-names.js';
import type { FileSystem } from '../io/file-system.js';
import { ensureDirectory } from '../io/files.js';
import { Kernels } from '../kernels/kernels.js';
import type { EngineOptions } from '../options.js';
import { createDatabase } from '../recovery/create-database.js';
import { checkTable } from './check-table.js';
import type { FoundEntry, LossListener } from './found-entry.js';
import { logRemains } from './log-remains.js';
import { type ProgressListener, readOffline, sizeOfAll } from './offline.js';
import { chooseSources, type SalvageSources } from './salvage-sources.js';
import { SortedRuns } from './sorted-runs.js';
import { tableRemains } from './table-remains.js';

export interface Salvage {
  /** The keys in the new database. */
  readonly entries: number;
  /** Sentences for the user. Empty if nothing was lost. */
  readonly losses: string[];
}

const MIB = 1024 * 1024;
/** A shard's own options take over as its tables are compacted. */
const OPTIONS: EngineOptions = {
  wal: 'buffered',
  walDir: null,
  maxTotalWalSize: null,
  totalWriteBufferSize: null,
  families: {},
  writeBufferSize: 8 * MIB,
  memtable: 'skipList',
  compaction: {
    style: 'leveled',
    targetFileSize: 8 * MIB,
    levelBaseSize: 32 * MIB,
    dynamicLevels: true,
    maxSize: 0,
    ttl: null,
  },
  compression: 'lz4',
  dictionarySize: 0,
  blockSize: 4096,
  bloomBitsPerKey: 10,
  partitioned: false,
  prefixLength: 0,
  mergeOperator: null,
  timestamps: false,
};
const ENTRY_HEAP_BYTES = 400;
const REAPPEARANCE =
  'Where a newer write was lost, the older value of its key may reappear, and so may a deleted key';

/**
 * Builds a database in `to`, which must be missing or empty, from all that can be read in `from`.
 * `from` never changes. If this rejects, `to` is emptied again.
 */
export async function salvageDatabase(
  fs: FileSystem,
  from: string,
  to: string,
  onProgress: ProgressListener = () => {},
): Promise<Salvage> {
  if (fs.stat(to) !== undefined && fs.list(to).length > 0)
    throw new ShardhostError('INVALID_ARGUMENT', `${to} is not empty. Salvage needs a new folder`);
  const losses: string[] = [];
  const onLoss = (loss: string): void => void losses.push(loss);
  try {
    const entries = await readOffline(fs, from, async (files) => {
      const sources = chooseSources(fs, from, files, onLoss);
      await ensureDirectory(fs, to);
      try {
        return await rebuild(fs, sources, to, onLoss, onProgress);
      } catch (error) {
        for (const name of fs.list(to)) removeQuietly(fs, join(to, name));
        throw error;
      }
    });
    return { entries, losses: losses.length > 0 ? [...losses, REAPPEARANCE] : [] };
  } catch (error) {
    throw toShardhostError(error);
  }
}

async function rebuild(
  fs: FileSystem,
  sources: SalvageSources,
  to: string,
  onLoss: LossListener,
  onProgress: ProgressListener,
): Promise<number> {
  const { tables, logs, metas } = sources;
  const kernels = new Kernels();
  const runs = new SortedRuns(fs, to, OPTIONS, kernels);
  // Copying is one half of the work, and merging about the other.
  const totalBytes = 2 * sizeOfAll([...tables, ...logs]);
  let doneBytes = 0;
  const advance = (bytes: number): void => {
    doneBytes = Math.min(totalBytes, doneBytes + bytes);
    onProgress(doneBytes, totalBytes);
  };

  // A compaction gives its oldest entries the sequence 0. Among those, the later table wins.
  for (const [index, table] of tables.entries()) {
    const blocks = tableRemains(fs, table, metas.get(table.number), kernels, onLoss);
    await runs.add(blocks, (sequence) => (sequence === 0 ? index : tables.length + sequence));
    advance(table.size);
  }
  for (const entries of loggedEntries(fs, sources, onLoss)) {
    entries.sort((a, b) => compareSlices(a.key, b.key) || b.sequence - a.sequence);
    await runs.add([entries], (sequence) => tables.length + sequence);
  }
  advance(sizeOfAll(logs));

  const merged = await runs.finish(advance);
  let entries = 0;
  for (const meta of merged.tables)
    entries += checkTable(fs, { path: filePath(to, 'table', meta.number), size: meta.size }, meta, kernels);
  await createDatabase(to, OPTIONS, { fs, discard: (path) => removeQuietly(fs, path) }, merged);
  advance(totalBytes);
  return entries;
}

/** The entries of the logs, in portions that can be sorted in memory. */
function* loggedEntries(
  fs: FileSystem,
  sources: SalvageSources,
  onLoss: LossListener,
): Generator<FoundEntry[]> {
  let { nextSequence } = sources;
  for (const log of sources.logs) {
    let portion: FoundEntry[] = [];
    let bytes = 0;
    for (const { firstSequence, count, entries } of logRemains(fs, log, onLoss)) {
      if (nextSequence !== undefined) {
        if (firstSequence > nextSequence)
          onLoss(`${firstSequence - nextSequence} puts or deletes are missing before a batch in ${log.path}`);
        nextSequence = Math.max(nextSequence, firstSequence + count);
      }
      for (const entry of entries) {
        portion.push(entry);
        bytes += entry.key.length + entry.value.length + ENTRY_HEAP_BYTES;
        if (bytes < OPTIONS.writeBufferSize) continue;
        yield portion;
        portion = [];
        bytes = 0;
      }
    }
    yield portion;
  }
}

function removeQuietly(fs: FileSystem, path: string): void {
  try {
    fs.remove(path);
  } catch {
    // The failure that led here is the one to report.
  }
}

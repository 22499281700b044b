import { join } from 'node:path';
import { ShardhostError, toShardhostError } from '../errors.js';
import { filePath } from '../file-names.js';
import type { FileSystem } from '../io/file-system.js';
import { ensureDirectory } from '../io/files.js';
import { Kernels } from '../kernels/kernels.js';
import { checkTable } from './check-table.js';
import { FamilySalvage } from './family-salvage.js';
import { type LoggedEntry, LogRemains } from './log-remains.js';
import { type SalvagedFamily, writeDatabase } from './new-database.js';
import { type OfflineOptions, readOffline, sizeOfAll } from './offline.js';
import { chooseSources, type SalvageSources } from './salvage-sources.js';
import type { Counters } from './sorted-runs.js';

export interface Salvage {
  /** The keys in the new database, over all families. With timestamps, a deleted key counts. */
  readonly entries: number;
  /** Sentences for the user. Empty if nothing was lost or left out. */
  readonly losses: string[];
}

export interface SalvageOptions extends OfflineOptions {
  /** Whether the host committed a batch across shards. Without this, none was. */
  isCommitted?(batch: string): Promise<boolean>;
}

/** So much of the logs is sorted in memory. */
const PORTION_BYTES = 8 * 1024 * 1024;
const ENTRY_HEAP_BYTES = 400;
const REAPPEARANCE =
  'Where a newer write was lost, the older value of its key may reappear, and so may a deleted key';
const REPETITION = 'If obsolete files were among those used, some merge operands now count twice';

/**
 * Builds a database in `to`, which must be missing or empty, from all that can be read in `from`.
 * `from` never changes. If this rejects, `to` is emptied again.
 */
export async function salvageDatabase(
  fs: FileSystem,
  from: string,
  to: string,
  options: SalvageOptions = {},
): Promise<Salvage> {
  if (fs.stat(to) !== undefined && fs.list(to).length > 0)
    throw new ShardhostError('INVALID_ARGUMENT', `${to} is not empty. Salvage needs a new folder`);
  try {
    return await readOffline(fs, from, async (files) => {
      const losses: string[] = [];
      const kernels = new Kernels();
      const database = { directory: from, files, walDir: options.walDir ?? null };
      const sources = chooseSources(fs, database, kernels, (loss) => losses.push(loss));
      await ensureDirectory(fs, to);
      try {
        return await new Rebuild(fs, sources, to, options, kernels, losses).run();
      } catch (error) {
        for (const name of fs.list(to)) removeQuietly(fs, join(to, name));
        throw error;
      }
    });
  } catch (error) {
    throw toShardhostError(error);
  }
}

class Rebuild {
  private readonly counters: Counters = { nextFileNumber: 1, lastSequence: 0 };
  private readonly families = new Map<number, FamilySalvage>();
  private readonly totalBytes: number;
  private doneBytes = 0;
  private portionBytes = 0;

  constructor(
    private readonly fs: FileSystem,
    private readonly sources: SalvageSources,
    private readonly to: string,
    private readonly options: SalvageOptions,
    private readonly kernels: Kernels,
    private readonly losses: string[],
  ) {
    for (const [id, source] of sources.families)
      this.families.set(id, new FamilySalvage(fs, source, to, this.counters, kernels));
    const tables = [...sources.families.values()].flatMap(({ files }) => files);
    // Copying is one half of the work, and merging about the other.
    this.totalBytes = 2 * sizeOfAll([...tables, ...sources.logs]);
  }

  async run(): Promise<Salvage> {
    const { fs, to, losses, sources } = this;
    const advance = (bytes: number): void => {
      this.doneBytes = Math.min(this.totalBytes, this.doneBytes + bytes);
      this.options.onProgress?.(this.doneBytes, this.totalBytes);
    };
    for (const family of this.families.values())
      await family.copyTables((loss) => losses.push(loss), advance);
    const leftOut = await this.copyLogs();
    advance(sizeOfAll(sources.logs));

    const salvaged: SalvagedFamily[] = [];
    let entries = 0;
    for (const family of this.families.values()) {
      const { source, timeBytes } = family;
      const tables = await family.finish(advance);
      for (const meta of tables) {
        const file = { path: filePath(to, 'table', meta.number), size: meta.size };
        entries += checkTable(fs, file, { meta, timeBytes, isForeign: false }, this.kernels).keys;
      }
      salvaged.push({ source, tables });
    }
    await writeDatabase(to, salvaged, this.counters, { fs, discard: (path) => removeQuietly(fs, path) });
    advance(this.totalBytes);

    if (losses.length > 0) losses.push(REAPPEARANCE);
    if (!sources.isExact && salvaged.some(({ tables }) => tables.some(({ contents }) => contents.merges > 0)))
      losses.push(REPETITION);
    return { entries, losses: [...losses, ...leftOut] };
  }

  /** Returns a sentence for each set of writes that was left out for want of a commit. */
  private async copyLogs(): Promise<string[]> {
    const remains = new LogRemains(this.fs, this.sources, (loss) => this.losses.push(loss));
    for (const log of this.sources.logs) for (const batch of remains.read(log)) await this.addLogged(batch);
    const leftOut = remains.undecidedNames.map(
      (name) =>
        `The prepared transaction ${JSON.stringify(name)} was left out: no commit is known to be its own`,
    );
    const { pledge } = remains;
    if (pledge === undefined) return leftOut;
    if (await this.options.isCommitted?.(pledge.name)) await this.addLogged(remains.pledgedEntries());
    else leftOut.push(`${pledge.count} writes of a batch across shards were left out: it was not committed`);
    return leftOut;
  }

  private async addLogged(entries: readonly LoggedEntry[]): Promise<void> {
    for (const entry of entries) {
      this.families.get(entry.familyId)?.addLogged(entry);
      this.portionBytes += entry.key.length + entry.value.length + ENTRY_HEAP_BYTES;
      if (this.portionBytes < PORTION_BYTES) continue;
      for (const family of this.families.values()) await family.spill();
      this.portionBytes = 0;
    }
  }
}

function removeQuietly(fs: FileSystem, path: string): void {
  try {
    fs.remove(path);
  } catch {
    // The failure that led here is the one to report.
  }
}

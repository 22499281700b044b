import { join } from 'node:path';
import type { MergeJob } from './compaction/job.js';
import type { EngineOptions, Environment } from './environment.js';
import { Family } from './family.js';
import { filePath, type NumberedFile, numberedFiles } from './file-names.js';
import type { Manifest } from './manifest/manifest.js';
import { LEVELS, type TableMeta } from './manifest/version-edit.js';
import { Table, type TableHome } from './table/table.js';
import type { ThreadTools } from './thread-tools.js';
import { Tree } from './tree.js';
import { Memtables } from './write/memtables.js';

/** The state that an engine's writer, flusher and compactor share. */
export class Store {
  /** The default family is first. */
  readonly families: readonly Family[];
  readonly memtables: Memtables;
  /** Of the last write that reads can see. */
  lastSequence: number;
  /** The numbers of tables that are being written, or wait for their commit. */
  private readonly reserved = new Set<{ readonly first: number; readonly count: number }>();
  private readonly home: TableHome;

  constructor(
    readonly directory: string,
    public options: EngineOptions,
    readonly env: Environment,
    readonly tools: ThreadTools,
    readonly manifest: Manifest,
  ) {
    this.home = { fs: env.fs, directory, cache: env.cache, tools: tools.tables, openTables: env.openTables };
    this.lastSequence = manifest.state.lastSequence;
    this.families = [...manifest.state.families.values()].map(({ id, tables }) => {
      let tree = new Tree<Table>();
      for (let level = 0; level < LEVELS; level++) {
        const here = [...tables.values()].filter((table) => table.level === level);
        if (here.length > 0)
          tree = tree.with(
            [],
            level,
            here.map(({ meta }) => this.tableOf(meta)),
          );
      }
      return new Family(id, tree);
    });
    this.memtables = new Memtables(this.families, env.memory);
  }

  tableOf(meta: TableMeta): Table {
    return new Table(meta, this.home);
  }

  /** The part of a job that does not depend on its inputs. Its files are kept while `holds` lasts. */
  jobBasis(
    maxFiles: number,
    holds: (() => void)[],
  ): Pick<MergeJob, 'directory' | 'format' | 'history' | 'firstFileNumber' | 'maxFiles'> {
    const range = { first: this.manifest.takeFileNumbers(maxFiles), count: maxFiles };
    this.reserved.add(range);
    holds.push(() => this.reserved.delete(range));
    const { compression, blockSize, bloomBitsPerKey } = this.options;
    return {
      directory: this.directory,
      format: { compression, blockSize, bloomBitsPerKey },
      history: this.env.snapshots.history(),
      firstFileNumber: range.first,
      maxFiles,
    };
  }

  /** Gives back memory, cached blocks and descriptors. No job may be running. */
  close(): void {
    for (const family of this.families) family.close();
    this.memtables.seal();
  }

  discardLogs(numbers: readonly number[]): void {
    for (const number of numbers) this.env.discard(filePath(this.directory, 'log', number));
  }

  /** Discards what a crash or a failed job left behind. It does nothing while that is in doubt. */
  sweep(): void {
    const { state, number: manifestNumber, isSettled, isCommitting } = this.manifest;
    if (!isSettled) return;
    const live = state.tableNumbers();
    for (const family of this.families) for (const table of family.tree.tables) live.add(table.meta.number);
    const isReserved = (number: number): boolean =>
      [...this.reserved].some(({ first, count }) => number >= first && number < first + count);
    const isObsolete = ({ kind, number }: NumberedFile): boolean => {
      if (kind === 'table') return !live.has(number) && !isReserved(number);
      if (kind === 'log') return number < state.firstLiveLog;
      return !isCommitting && (kind === 'temporary' || (kind === 'manifest' && number !== manifestNumber));
    };
    try {
      for (const file of numberedFiles(this.env.fs.list(this.directory))) {
        if (isObsolete(file)) this.env.discard(join(this.directory, file.name));
      }
    } catch (error) {
      this.env.observer.log('warn', `cannot look for obsolete files: ${String(error)}`);
    }
  }
}

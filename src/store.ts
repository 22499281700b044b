import { join } from 'node:path';
import type { MergeJob } from './compaction/job.js';
import type { Environment } from './environment.js';
import { Family } from './family.js';
import { filePath, type NumberedFile, numberedFiles } from './file-names.js';
import type { Manifest } from './manifest/manifest.js';
import { obsolescence } from './manifest/obsolescence.js';
import { LEVELS, type TableMeta, type VersionEdit } from './manifest/version-edit.js';
import { type EngineOptions, formatOf } from './options.js';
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
  private isClosed = false;

  constructor(
    readonly directory: string,
    public options: EngineOptions,
    readonly env: Environment,
    readonly tools: ThreadTools,
    readonly manifest: Manifest,
  ) {
    this.home = {
      fs: env.fs,
      directory,
      cache: env.cache,
      tools: tools.tables,
      openTables: env.openTables,
      timeBytes: 0,
    };
    this.lastSequence = manifest.state.lastSequence;
    this.families = [...manifest.state.families.values()].map(({ id, tables }) => {
      let tree = new Tree<Table>();
      for (let level = 0; level < LEVELS; level++) {
        const here = [...tables.values()].filter((table) => table.level === level);
        if (here.length > 0)
          tree = tree.with(
            [],
            level,
            here.map(({ meta }) => new Table(meta, this.home)),
          );
      }
      return new Family(id, options, tree);
    });
    this.memtables = new Memtables(this.families, env.memory);
  }

  tableOf(_family: Family, meta: TableMeta): Table {
    return new Table(meta, this.home);
  }

  /** What every job has, whatever picked it. A flush has no `inputs`. Its files are kept while `holds` lasts. */
  jobBasis(
    family: Family,
    inputs: readonly Table[],
    maxFiles: number,
    holds: (() => void)[],
  ): Pick<MergeJob, 'directory' | 'format' | 'history' | 'createdMs' | 'firstFileNumber' | 'maxFiles'> {
    const range = { first: this.manifest.takeFileNumbers(maxFiles), count: maxFiles };
    this.reserved.add(range);
    holds.push(() => this.reserved.delete(range));
    return {
      directory: this.directory,
      format: formatOf(family.options),
      createdMs:
        inputs.length === 0
          ? Math.floor(this.env.clock.wallMs())
          : inputs.reduce((latest, { meta }) => Math.max(latest, meta.createdMs), 0),
      history: this.env.snapshots.history(),
      firstFileNumber: range.first,
      maxFiles,
    };
  }

  /** Gives back memory, cached blocks and descriptors. No job may be running. */
  close(): void {
    this.isClosed = true;
    for (const family of this.families) family.close();
    this.memtables.seal();
  }

  discardLogs(numbers: readonly number[]): void {
    for (const number of numbers) this.env.discard(filePath(this.directory, 'log', number));
  }

  /** See `Manifest.commit`. The first commit after any trouble starts a new manifest, and so tidies up. */
  commit(edits: readonly VersionEdit[], install: () => void): Promise<void> {
    const { number } = this.manifest;
    return this.manifest.commit(edits, () => {
      install();
      if (this.manifest.number !== number) this.sweep();
    });
  }

  /** Discards what a crash or a failed job left behind, except where that is in doubt. */
  sweep(): void {
    const { state, number: manifestNumber, doubtedBelow, isCommitting } = this.manifest;
    const isObsolete = obsolescence(state, manifestNumber);
    const inUse = this.isClosed ? [] : this.families.flatMap((family) => family.tree.tables);
    const replayed = new Set(inUse.map((table) => table.meta.number));
    const isKept = ({ kind, number }: NumberedFile): boolean => {
      if (number < doubtedBelow) return true;
      if (kind !== 'table') return isCommitting && kind !== 'log';
      const isReserved = [...this.reserved].some(
        ({ first, count }) => number >= first && number < first + count,
      );
      return isReserved || replayed.has(number);
    };
    try {
      for (const file of numberedFiles(this.env.fs.list(this.directory))) {
        if (isObsolete(file) && !isKept(file)) this.env.discard(join(this.directory, file.name));
      }
    } catch (error) {
      this.env.observer.log('warn', `cannot look for obsolete files: ${String(error)}`);
    }
  }
}

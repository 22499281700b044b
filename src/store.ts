import { dirname, join } from 'node:path';
import type { JobBasis } from './compaction/job.js';
import type { Environment } from './environment.js';
import { Family } from './family.js';
import { type NumberedFile, numberedFiles } from './file-names.js';
import type { Manifest } from './manifest/manifest.js';
import { type FamilyState, nameOf } from './manifest/manifest-state.js';
import { obsolescence } from './manifest/obsolescence.js';
import { LEVELS, type TableMeta, type VersionEdit } from './manifest/version-edit.js';
import { type EngineOptions, type FamilyOptions, formatOf, layOver } from './options.js';
import { optionsFor } from './settings/family-settings.js';
import { Table, type TableHome } from './table/table.js';
import type { ThreadTools } from './thread-tools.js';
import { Undecided } from './transaction/undecided.js';
import { isBorrowed } from './wal/log-folder.js';
import { Memtables } from './write/memtables.js';

/** The state that an engine's writer, flusher and compactor share. */
export class Store {
  /** The default family is first. */
  readonly families: Family[] = [];
  readonly memtables: Memtables;
  readonly undecided = new Undecided();
  /** Of the last write that reads can see. */
  lastSequence: number;
  /** The numbers of files that are being written, or wait for their commit. */
  private readonly reserved = new Set<{ readonly first: number; readonly count: number }>();
  private readonly byId = new Map<number, Family>();
  private readonly byName = new Map<string, Family>();
  private readonly homes = new Map<number, TableHome>();
  private isClosed = false;

  constructor(
    readonly directory: string,
    public options: EngineOptions,
    readonly env: Environment,
    readonly tools: ThreadTools,
    readonly manifest: Manifest,
  ) {
    this.lastSequence = manifest.state.lastSequence;
    for (const id of manifest.state.families.keys()) this.loadFamily(id);
    this.memtables = new Memtables(this.families, this.byId, env.memory, tools.staging);
  }

  /** Where the live logs are. */
  get logDirectory(): string {
    return this.manifest.state.logDirectory ?? this.directory;
  }

  familyOf(id: number): Family | undefined {
    return this.byId.get(id);
  }

  familyNamed(name: string): Family | undefined {
    return this.byName.get(name);
  }

  /** Makes a family as the manifest has it. One that it replaces must hold no memtable and no open table. */
  loadFamily(id: number): Family {
    const state = this.manifest.state.families.get(id) as FamilyState;
    const family = new Family(id, nameOf(state), this.optionsOf(state));
    family.historyFloor = state.historyFloor;
    family.floorSequence = this.lastSequence;
    for (let level = 0; level < LEVELS; level++) {
      const here = [...state.tables.values()].filter((table) => table.level === level);
      if (here.length > 0)
        family.tree = family.tree.with(
          [],
          level,
          here.map(({ meta }) => this.tableOf(family, meta)),
        );
    }
    const old = this.byId.get(id);
    this.families[old === undefined ? this.families.length : this.families.indexOf(old)] = family;
    this.byId.set(id, family);
    this.byName.set(family.name, family);
    return family;
  }

  /** For a family that the manifest has dropped. No job may be running. */
  removeFamily(family: Family): void {
    this.families.splice(this.families.indexOf(family), 1);
    this.byId.delete(family.id);
    this.byName.delete(family.name);
    family.close();
    this.memtables.released();
    for (const table of family.tree.tables) this.env.discard(table.file.path);
  }

  setOptions(options: EngineOptions): void {
    this.options = options;
    for (const family of this.families)
      family.options = this.optionsOf(this.manifest.state.families.get(family.id) as FamilyState);
  }

  tableOf({ timeBytes }: Family, meta: TableMeta): Table {
    const { env, directory, tools } = this;
    const home = this.homes.get(timeBytes) ?? {
      fs: env.fs,
      directory,
      cache: env.cache,
      tools: tools.tables,
      openTables: env.openTables,
      timeBytes,
      remote: env.remote,
    };
    this.homes.set(timeBytes, home);
    return new Table(meta, home);
  }

  /** Returns the first of `count` new file numbers, whose files no sweep takes while `holds` lasts. */
  reserveNumbers(count: number, holds: (() => void)[]): number {
    const range = { first: this.manifest.takeFileNumbers(count), count };
    this.reserved.add(range);
    holds.push(() => this.reserved.delete(range));
    return range.first;
  }

  /** What every job has, whatever picked it. A flush has no `inputs`. Its files are kept while `holds` lasts. */
  jobBasis(family: Family, inputs: readonly Table[], maxFiles: number, holds: (() => void)[]): JobBasis {
    const latestMs = inputs.reduce((latest, { meta }) => Math.max(latest, meta.createdMs), 0);
    return {
      directory: this.directory,
      format: formatOf(family.options),
      operator: family.operator?.spec,
      createdMs: inputs.length === 0 ? Math.floor(this.env.clock.wallMs()) : latestMs,
      history: this.env.snapshots.history(),
      historyFloor: family.historyFloor,
      isHistorySettled: family.timeBytes > 0 && inputs.length > 0 && family.isHistoryWithin(inputs),
      firstFileNumber: this.reserveNumbers(maxFiles, holds),
      maxFiles,
    };
  }

  /** For a file that may be a log. */
  discard(path: string): void {
    if (!isBorrowed(dirname(path), this.directory)) this.env.discard(path);
  }

  /** Gives back memory, cached blocks and descriptors. No job may be running. */
  close(): void {
    this.isClosed = true;
    for (const family of this.families) family.close();
    this.memtables.seal();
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
    const replayed = new Set(inUse.flatMap(({ meta }) => (meta.remote === undefined ? meta.number : [])));
    const isKept = ({ kind, number }: NumberedFile): boolean => {
      if (number < doubtedBelow) return true;
      if ([...this.reserved].some(({ first, count }) => number >= first && number < first + count))
        return true;
      return kind === 'table' ? replayed.has(number) : isCommitting && kind !== 'log';
    };
    try {
      for (const folder of new Set([this.directory, this.logDirectory])) {
        for (const file of numberedFiles(this.env.fs.list(folder))) {
          const isOurs = folder === this.directory || file.kind === 'log';
          if (isOurs && isObsolete(file) && !isKept(file)) this.discard(join(folder, file.name));
        }
      }
    } catch (error) {
      this.env.observer.log('warn', `cannot look for obsolete files: ${String(error)}`);
    }
  }

  private optionsOf(state: FamilyState): FamilyOptions {
    const options = {
      ...optionsFor(this.options, nameOf(state), state.settings.created),
      timestamps: state.hasTimes,
    };
    // Static levels would reach the last one only after terabytes.
    return options.remoteLastLevel ? layOver(options, { compaction: { dynamicLevels: true } }) : options;
  }
}

import { compareSlices } from '../bytes/region.js';
import { compareTimes, MERGE, TIME_BYTES } from '../entry.js';
import type { FileSystem } from '../io/file-system.js';
import type { Kernels } from '../kernels/kernels.js';
import type { TableMeta } from '../manifest/version-edit.js';
import type { FoundEntry, LossListener } from './found-entry.js';
import { salvageOptionsOf } from './new-database.js';
import type { SourceFamily } from './salvage-sources.js';
import { type Counters, SortedRuns } from './sorted-runs.js';
import { tableRemains } from './table-remains.js';

/** Gathers what is left of one family: first its tables, then its logged entries. */
export class FamilySalvage {
  readonly timeBytes: number;
  private readonly runs: SortedRuns;
  private logged: FoundEntry[] = [];
  private lastTableSequence = 0;

  constructor(
    private readonly fs: FileSystem,
    readonly source: SourceFamily,
    to: string,
    counters: Counters,
    private readonly kernels: Kernels,
  ) {
    this.timeBytes = source.hasTimes ? TIME_BYTES : 0;
    this.runs = new SortedRuns(fs, to, salvageOptionsOf(source), counters, kernels);
  }

  async copyTables(onLoss: LossListener, onRead: (bytes: number) => void): Promise<void> {
    const { files, tables } = this.source;
    for (const [index, file] of files.entries()) {
      const meta = tables.get(file.number)?.meta;
      await this.runs.add(
        tableRemains(this.fs, file, meta, this.timeBytes, this.kernels, onLoss),
        (sequence) => {
          this.lastTableSequence = Math.max(this.lastTableSequence, sequence);
          // A compaction gives its oldest entries the sequence 0. Among those, the later table wins.
          return sequence === 0 ? index : files.length + sequence;
        },
      );
      onRead(file.size);
    }
  }

  /** It is held until `spill`. */
  addLogged(entry: FoundEntry): void {
    // A damaged manifest may not show that a log was flushed. Only an operand does harm if it comes twice.
    if (entry.type !== MERGE || entry.sequence > this.lastTableSequence) this.logged.push(entry);
  }

  async spill(): Promise<void> {
    const { logged, timeBytes } = this;
    if (logged.length === 0) return;
    this.logged = [];
    logged.sort(
      (a, b) =>
        compareSlices(a.key, b.key) ||
        (timeBytes > 0 ? compareTimes(a.key, b.key) : 0) ||
        b.sequence - a.sequence,
    );
    await this.runs.add([logged], (sequence) => this.source.files.length + sequence);
  }

  async finish(onWritten: (bytes: number) => void): Promise<TableMeta[]> {
    await this.spill();
    return this.runs.finish(onWritten);
  }
}

import { compareSlices } from '../bytes/region.js';
import type { MergeJob } from '../compaction/job.js';
import { JobBuffers, ReusableBuilder } from '../compaction/job-buffers.js';
import { runMergeJob } from '../compaction/merge-job.js';
import { TableOutput } from '../compaction/table-output.js';
import { RANGE_DELETE, timeOf } from '../entry.js';
import { filePath } from '../file-names.js';
import type { FileSystem } from '../io/file-system.js';
import type { Kernels } from '../kernels/kernels.js';
import type { TableMeta } from '../manifest/version-edit.js';
import { type FamilyOptions, formatOf } from '../options.js';
import type { RangeTombstone } from '../range-tombstones.js';
import type { FoundEntry } from './found-entry.js';

/** A merge holds a few buffers for each of its inputs. */
const MAX_MERGED_RUNS = 32;

/** What the families of a new database share. */
export interface Counters {
  nextFileNumber: number;
  lastSequence: number;
}

/**
 * A sort on disk: takes sorted runs of one family's entries, and merges them into one with all that a
 * read can see. Merge operands stay as they are, since runs are not merged in the order of their age.
 */
export class SortedRuns {
  private readonly runs: (readonly TableMeta[])[] = [];

  constructor(
    private readonly fs: FileSystem,
    private readonly directory: string,
    private readonly options: FamilyOptions,
    private readonly counters: Counters,
    private readonly kernels: Kernels,
  ) {}

  /** Each entry is stored under the sequence that `rank` gives for its own. Range deletions come in any order. */
  async add(parts: Iterable<readonly FoundEntry[]>, rank: (sequence: number) => number): Promise<void> {
    const job = this.job([], false);
    const output = new TableOutput(job, this.fs, new ReusableBuilder(job.format, this.kernels));
    const tombstones: RangeTombstone[] = [];
    try {
      for (const part of parts) {
        for (const { key, sequence, type, value } of part) {
          const ranked = rank(sequence);
          this.counters.lastSequence = Math.max(this.counters.lastSequence, ranked);
          if (type !== RANGE_DELETE) output.add(key, ranked, type, value);
          else if (compareSlices(key, value) < 0) {
            const time = this.options.timestamps ? timeOf(key) : 0n;
            tombstones.push({ start: key, end: value, sequence: ranked, time });
          }
        }
      }
      await output.finishTable(tombstones);
    } finally {
      output.close();
    }
    this.keep(output.tables);
  }

  async finish(onWritten: (bytes: number) => void): Promise<TableMeta[]> {
    const control = {
      isCancelled: () => false,
      progress: (bytes: number): undefined => void onWritten(bytes),
    };
    for (let isLast = this.runs.length === 0; !isLast; ) {
      const inputs = this.runs.splice(0, MAX_MERGED_RUNS);
      isLast = this.runs.length === 0;
      const result = await runMergeJob(
        this.job(inputs, isLast),
        this.fs,
        new JobBuffers(this.kernels),
        control,
      );
      this.keep(result?.tables ?? []);
      for (const { number } of inputs.flat()) this.fs.remove(filePath(this.directory, 'table', number));
    }
    return this.runs.flat();
  }

  private keep(run: readonly TableMeta[]): void {
    if (run.length > 0) this.runs.push(run);
    this.counters.nextFileNumber += run.length;
  }

  private job(runs: MergeJob['runs'], isBottom: boolean): MergeJob {
    return {
      directory: this.directory,
      format: formatOf(this.options),
      memtables: [],
      runs,
      history: { snapshots: [], keepFrom: Number.POSITIVE_INFINITY },
      isBottom,
      epoch: 1,
      operator: undefined,
      historyFloor: 0n,
      isHistorySettled: false,
      createdMs: Date.now(),
      firstFileNumber: this.counters.nextFileNumber,
      maxFiles: Number.POSITIVE_INFINITY,
      targetFileSize: this.options.compaction.targetFileSize,
      boundaries: [],
    };
  }
}

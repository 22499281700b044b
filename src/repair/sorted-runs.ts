import type { MergeJob } from '../compaction/job.js';
import { JobBuffers, ReusableBuilder } from '../compaction/job-buffers.js';
import { runMergeJob } from '../compaction/merge-job.js';
import { TableOutput } from '../compaction/table-output.js';
import { filePath } from '../file-names.js';
import type { FileSystem } from '../io/file-system.js';
import type { Kernels } from '../kernels/kernels.js';
import type { TableMeta } from '../manifest/version-edit.js';
import type { EngineOptions } from '../options.js';
import { FIRST_FREE_NUMBER, type InitialTables } from '../recovery/create-database.js';
import type { FoundEntry } from './found-entry.js';

/** A merge holds a few buffers for each of its inputs. */
const MAX_MERGED_RUNS = 32;

/** A sort on disk: takes sorted runs of entries, and merges them into one with the newest of each key. */
export class SortedRuns {
  private readonly runs: (readonly TableMeta[])[] = [];
  private nextFileNumber = FIRST_FREE_NUMBER;
  private lastSequence = 0;

  constructor(
    private readonly fs: FileSystem,
    private readonly directory: string,
    private readonly options: EngineOptions,
    private readonly kernels: Kernels,
  ) {}

  /** Each entry is stored under the sequence that `rank` gives for its own. */
  async add(parts: Iterable<readonly FoundEntry[]>, rank: (sequence: number) => number): Promise<void> {
    const job = this.job([], false);
    const output = new TableOutput(job, this.fs, new ReusableBuilder(job.format, this.kernels));
    try {
      for (const part of parts) {
        for (const { key, sequence, type, value } of part) {
          output.add(key, rank(sequence), type, value);
          this.lastSequence = Math.max(this.lastSequence, sequence);
        }
      }
      await output.finishTable([]);
    } finally {
      output.close();
    }
    this.keep(output.tables);
  }

  async finish(onWritten: (bytes: number) => void): Promise<InitialTables> {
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
    return { tables: this.runs.flat(), lastSequence: this.lastSequence, nextFileNumber: this.nextFileNumber };
  }

  private keep(run: readonly TableMeta[]): void {
    if (run.length > 0) this.runs.push(run);
    this.nextFileNumber += run.length;
  }

  private job(runs: MergeJob['runs'], isBottom: boolean): MergeJob {
    return {
      directory: this.directory,
      format: this.options,
      memtables: [],
      runs,
      history: { snapshots: [], keepFrom: Number.POSITIVE_INFINITY },
      isBottom,
      epoch: 1,
      operator: undefined,
      historyFloor: 0n,
      isHistorySettled: false,
      createdMs: Date.now(),
      firstFileNumber: this.nextFileNumber,
      maxFiles: Number.POSITIVE_INFINITY,
      targetFileSize: this.options.compaction.targetFileSize,
      boundaries: [],
    };
  }
}

import { ByteWriter } from '../bytes/byte-writer.js';
import { compareSlices, Slice } from '../bytes/region.js';
import { DELETE } from '../entry.js';
import type { FileSystem } from '../io/file-system.js';
import { MemtableCursor } from '../memtable/memtable-cursor.js';
import { MergeCursor } from '../read/merge-cursor.js';
import { RunCursor } from '../read/run-cursor.js';
import { Table, type TableHome, TableTools } from '../table/table.js';
import { OpenTables, type ReadAhead } from '../table/table-file.js';
import { type JobControl, type JobResult, MAX_OPEN_INPUTS, type MergeJob } from './job.js';
import type { JobBuffers } from './job-buffers.js';
import { TableOutput } from './table-output.js';

const POLL_BYTES = 16 * 1024;

/** Resolves with `undefined` if cancelled. The engine removes what an unfinished job leaves. */
export async function runMergeJob(
  job: MergeJob,
  fs: FileSystem,
  buffers: JobBuffers,
  control: JobControl,
): Promise<JobResult | undefined> {
  const openTables = new OpenTables(MAX_OPEN_INPUTS);
  const tools = new TableTools(buffers.kernels);
  const readAheads = job.runs.map(() => buffers.takeReadAhead());
  const builder = buffers.takeBuilder(job.format);
  const input = openInputs(job, readAheads, {
    fs,
    directory: job.directory,
    cache: undefined,
    tools,
    openTables,
    timeBytes: 0,
  });
  const output = new TableOutput(job, fs, builder);
  let reportedBytes = 0;
  try {
    input.seek(new Slice());
    const merge = new Merge(job, input, output);
    for (let stop: Stop = 'poll'; stop !== 'done'; ) {
      stop = merge.run();
      if (stop !== 'poll') await output.finishTable();
      const pause = control.progress(output.totalBytes - reportedBytes, stop === 'done');
      reportedBytes = output.totalBytes;
      if (pause !== undefined) {
        openTables.closeAll();
        await pause;
      }
      if (control.isCancelled()) return undefined;
    }
    if (output.tables.length > 0) await fs.syncDirectory(job.directory);
    buffers.giveBack(builder, readAheads);
    return { tables: output.tables };
  } finally {
    output.close();
    openTables.closeAll();
  }
}

function openInputs(job: MergeJob, readAheads: readonly ReadAhead[], home: TableHome): MergeCursor {
  const input = new MergeCursor();
  for (const image of job.memtables) input.add(MemtableCursor.overImage(image));
  for (const [index, run] of job.runs.entries()) {
    const cursor = new RunCursor({ fill: false, isReuse: false }, readAheads[index]);
    input.add(cursor.open(run.map((meta) => new Table(meta, home))));
  }
  return input;
}

type Stop = 'done' | 'tableFull' | 'poll';

/** Copies the entries that some reader can still see. It stops only between user keys. */
class Merge {
  private readonly currentKey = new ByteWriter();
  private readonly boundaries: readonly Slice[];
  private boundary = 0;
  private unpolledBytes = 0;
  /** Every reader sees what lies at or below this sequence, unless a newer version there hides it. */
  private readonly oldestReader: number;

  constructor(
    private readonly job: MergeJob,
    private readonly input: MergeCursor,
    private readonly output: TableOutput,
  ) {
    this.boundaries = job.boundaries.map(Slice.over);
    this.oldestReader = this.firstReaderOf(0);
  }

  run(): Stop {
    const { job, output } = this;
    const mayEndTable = output.tables.length + 1 < job.maxFiles;
    for (this.unpolledBytes = 0; this.input.valid; this.copyKey()) {
      const limit = this.passBoundaries() ? job.targetFileSize / 2 : job.targetFileSize;
      if (mayEndTable && output.size >= limit) return 'tableFull';
      if (this.unpolledBytes >= POLL_BYTES) return 'poll';
    }
    return 'done';
  }

  private passBoundaries(): boolean {
    const { boundaries, boundary: before } = this;
    while (this.boundary < boundaries.length && compareSlices(boundaries[this.boundary], this.input.key) < 0)
      this.boundary++;
    return this.boundary > before;
  }

  private copyKey(): void {
    const { input, currentKey } = this;
    currentKey.length = 0;
    const key = currentKey.slice(input.key).contents();
    let lastReader = -1;
    do {
      const { sequence, type } = input;
      const reader = this.firstReaderOf(sequence);
      this.unpolledBytes += key.length + 16;
      // Otherwise the newer version before it has the same readers, and hides it from all of them.
      if (reader !== lastReader) {
        const isOldest = this.job.isBottom && sequence <= this.oldestReader;
        if (!(isOldest && type === DELETE)) {
          const value = input.value();
          // With nothing beneath it and no reader before it, its sequence says nothing. Zeros compress.
          this.output.add(key, isOldest ? 0 : sequence, type, value);
          this.unpolledBytes += value.length;
        }
      }
      lastReader = reader;
      input.next();
    } while (input.valid && compareSlices(input.key, key) === 0);
  }

  /** The lowest sequence at which a read can see an entry written at `sequence`. */
  private firstReaderOf(sequence: number): number {
    const { snapshots, keepFrom } = this.job.history;
    if (sequence >= keepFrom) return sequence;
    let low = 0;
    let high = snapshots.length;
    while (low < high) {
      const middle = (low + high) >>> 1;
      if (snapshots[middle] < sequence) low = middle + 1;
      else high = middle;
    }
    return low < snapshots.length ? Math.min(snapshots[low], keepFrom) : keepFrom;
  }
}

import { ByteWriter } from '../bytes/byte-writer.js';
import { compareSlices, Slice } from '../bytes/region.js';
import { DELETE, MERGE, TIME_BYTES } from '../entry.js';
import type { FileSystem } from '../io/file-system.js';
import { MemtableCursor, tombstonesOfImage } from '../memtable/memtable-cursor.js';
import { loadOperator } from '../merge/load-operator.js';
import type { RangeTombstone } from '../range-tombstones.js';
import { MergeCursor } from '../read/merge-cursor.js';
import { RunCursor } from '../read/run-cursor.js';
import { Table, type TableHome, TableTools } from '../table/table.js';
import { OpenTables, type ReadAhead } from '../table/table-file.js';
import { type JobControl, type JobResult, MAX_OPEN_INPUTS, type MergeJob } from './job.js';
import type { JobBuffers } from './job-buffers.js';
import { JobTombstones } from './job-tombstones.js';
import { Retention } from './retention.js';
import { TableOutput } from './table-output.js';
import { VersionSieve } from './version-sieve.js';

const POLL_BYTES = 16 * 1024;

/** Resolves with `undefined` if cancelled. The engine removes what an unfinished job leaves. */
export async function runMergeJob(
  job: MergeJob,
  fs: FileSystem,
  buffers: JobBuffers,
  control: JobControl,
): Promise<JobResult | undefined> {
  // Without its operator a job copies the operands, and loses nothing.
  const operator = job.operator && (await loadOperator(job.operator).catch(() => undefined));
  const openTables = new OpenTables(MAX_OPEN_INPUTS);
  const timeBytes = job.format.timestamps ? TIME_BYTES : 0;
  const home: TableHome = {
    fs,
    directory: job.directory,
    cache: undefined,
    tools: new TableTools(buffers.kernels),
    openTables,
    timeBytes,
  };
  const runs = job.runs.map((run) => run.map((meta) => new Table(meta, home)));
  const readAheads = runs.map(() => buffers.takeReadAhead());
  const builder = buffers.takeBuilder(job.format);
  const output = new TableOutput(job, fs, builder);
  let reportedBytes = 0;
  try {
    const retention = new Retention(job);
    const tombstones = new JobTombstones(findTombstones(job, runs), retention);
    const isNeeded = (table: Table): boolean => timeBytes > 0 || !tombstones.hidesAllOf(table);
    const input = openInputs(
      job,
      runs.map((run) => run.filter(isNeeded)),
      readAheads,
    );
    const sieve = new VersionSieve(job, retention, tombstones, operator, output);
    const merge = new Merge(job, input, output, retention, sieve, timeBytes === 0 && tombstones.isEmpty);
    for (let stop: Stop = 'poll'; stop !== 'done'; ) {
      stop = merge.run();
      if (stop !== 'poll')
        await output.finishTable(tombstones.takeBefore(stop === 'done' ? undefined : input.key));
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

function findTombstones(job: MergeJob, runs: readonly (readonly Table[])[]): RangeTombstone[] {
  const tables = runs.flat().filter(({ meta }) => meta.contents.rangeDeletions > 0);
  return [...job.memtables.flatMap(tombstonesOfImage), ...tables.flatMap((table) => table.tombstones().all)];
}

function openInputs(
  job: MergeJob,
  runs: readonly (readonly Table[])[],
  readAheads: readonly ReadAhead[],
): MergeCursor {
  const input = new MergeCursor();
  input.hasTimes = job.format.timestamps;
  for (const image of job.memtables) input.add(MemtableCursor.overImage(image));
  for (const [index, run] of runs.entries())
    input.add(
      new RunCursor({ fill: false, isReuse: false, isPointRead: false }, readAheads[index]).open(run),
    );
  input.seek(new Slice());
  return input;
}

type Stop = 'done' | 'tableFull' | 'poll';

/** Copies the entries that some reader can still see. It stops only between user keys. */
class Merge {
  private readonly currentKey = new ByteWriter();
  private readonly boundaries: readonly Slice[];
  private boundary = 0;
  private unpolledBytes = 0;

  constructor(
    private readonly job: MergeJob,
    private readonly input: MergeCursor,
    private readonly output: TableOutput,
    private readonly retention: Retention,
    private readonly sieve: VersionSieve,
    /** Only a key with merge operands needs the sieve. */
    private readonly isPlain: boolean,
  ) {
    this.boundaries = job.boundaries.map(Slice.over);
  }

  run(): Stop {
    const { job, output } = this;
    const mayEndTable = output.tables.length + 1 < job.maxFiles;
    const limitAtBoundary = job.areBoundariesFirm ? 1 : job.targetFileSize / 2;
    for (this.unpolledBytes = 0; this.input.valid; this.copyKey()) {
      const limit = this.passBoundaries() ? limitAtBoundary : job.targetFileSize;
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
    const { input, currentKey, retention } = this;
    currentKey.length = 0;
    const key = currentKey.slice(input.key).contents();
    let lastReader = -1;
    do {
      const { sequence, type } = input;
      const reader = retention.firstReaderOf(sequence);
      if (!this.isPlain || (type === MERGE && reader !== lastReader)) {
        this.unpolledBytes += this.sieve.sift(input, key);
        return;
      }
      this.unpolledBytes += key.length + 16;
      // Otherwise the newer version before it has the same readers, and hides it from all of them.
      if (reader !== lastReader) {
        const isOldest = this.job.isBottom && sequence <= retention.oldestReader;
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
}

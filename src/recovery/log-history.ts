import { ByteReader } from '../bytes/byte-reader.js';
import { Slice } from '../bytes/region.js';
import { checkedSequence } from '../entry.js';
import { corruption, toShardhostError } from '../errors.js';
import { filePath } from '../file-names.js';
import type { FileSystem } from '../io/file-system.js';
import { closeQuietly } from '../io/files.js';
import { LogReader } from '../wal/log-reader.js';
import { readSyncNote } from '../wal/sync-note.js';
import type { FoundLog } from '../wal/write-ahead-log.js';
import { BatchEntries } from '../wal/write-batch.js';

/** A log, and how much of it belongs to the database. */
export interface CheckedLog extends FoundLog {
  /** What follows is not replayed. */
  readonly goodBytes: number;
  /** Something other than zeros follows. */
  readonly hasDroppedBytes: boolean;
}

export interface LoggedBatch {
  readonly firstSequence: number;
  readonly count: number;
  readonly entries: Slice;
}

export function parseBatch(record: Slice): LoggedBatch {
  const reader = ByteReader.over(record);
  const firstSequence = reader.uint64();
  const count = reader.uint32();
  checkedSequence(firstSequence + count);
  return {
    firstSequence,
    count,
    entries: new Slice().set(record.region, reader.position, reader.end - reader.position),
  };
}

export interface LogHistory {
  readonly logs: readonly CheckedLog[];
  /** The puts and deletes that a replay would apply. */
  readonly entries: number;
  /** The last log ends with the note of a clean close. */
  readonly wasClosed: boolean;
}

/** Between two pauses, a pass over the logs reads about so much. */
export const SLICE_BYTES = 256 * 1024;

/**
 * Finds the prefix of an engine's writes that its logs hold, and changes nothing. The prefix ends at
 * the first damage or gap. If a sync note shows that what is missing had been durable, that is
 * corruption. So is a batch with a good checksum and bad contents.
 */
export class LogCheck {
  private nextSequence: number;
  private wasClosed = false;
  private accepted = 0;
  /** The log in which the prefix may have ended, unless the next one carries straight on. */
  private doubtedLog: string | undefined = undefined;
  private hasEnded = false;
  private readonly entries = new BatchEntries();

  constructor(
    private readonly fs: FileSystem,
    private readonly directory: string,
    lastFlushedSequence: number,
    /** RocksDB leaves gaps in whole logs for writes that skip the log. We leave none. */
    private readonly allowsGaps: boolean,
    private readonly pause: () => Promise<void>,
  ) {
    this.nextSequence = lastFlushedSequence + 1;
  }

  async run(numbers: readonly number[]): Promise<LogHistory> {
    const logs: CheckedLog[] = [];
    let previousPath: string | undefined;
    for (const number of numbers) {
      const path = filePath(this.directory, 'log', number);
      const file = this.fs.open(path, 'read');
      try {
        logs.push(await this.checkLog(new LogReader(file, number), number, path, previousPath));
      } catch (error) {
        throw toShardhostError(error, `log ${path}`);
      } finally {
        closeQuietly(file);
      }
      previousPath = path;
    }
    return {
      logs,
      entries: this.accepted,
      wasClosed: this.wasClosed && logs.every((log) => !log.hasDroppedBytes),
    };
  }

  private async checkLog(
    reader: LogReader,
    number: number,
    path: string,
    previousPath: string | undefined,
  ): Promise<CheckedLog> {
    let goodBytes = 0;
    let pauseAt = SLICE_BYTES;
    this.wasClosed = false;
    for (let record = reader.next(); record !== undefined; record = reader.next()) {
      const note = readSyncNote(record, number, reader.recordStart);
      if (!this.hasEnded && !this.accept(parseBatch(record))) {
        this.hasEnded = true;
        this.doubtedLog ??= goodBytes > 0 ? path : previousPath;
      }
      if (this.hasEnded && note !== undefined) throw this.lossOfSynced();
      if (!this.hasEnded) goodBytes = reader.recordEnd;
      this.wasClosed = note?.closed === true && reader.recordEnd === reader.size;
      if (reader.recordEnd >= pauseAt) {
        pauseAt = reader.recordEnd + SLICE_BYTES;
        await this.pause();
      }
    }

    const isWhole = reader.end === 'whole' || reader.restIsZeros();
    if (!isWhole) {
      const damageOffset = reader.recordEnd;
      for (let record = reader.resynchronize(); record !== undefined; record = reader.resynchronize()) {
        const note = readSyncNote(record, number, reader.recordStart);
        if (note !== undefined && this.hasEnded) throw this.lossOfSynced();
        if (note !== undefined && note.syncedBytes > damageOffset) {
          throw corruption(`it is damaged at offset ${damageOffset}, which had been synced`);
        }
      }
      this.doubtedLog ??= path;
    }
    return {
      number,
      size: reader.size,
      goodBytes,
      hasDroppedBytes: !isWhole || (this.hasEnded && reader.recordEnd > goodBytes),
    };
  }

  /** Returns false if the batch does not carry on from the one before. */
  private accept({ firstSequence, count, entries }: LoggedBatch): boolean {
    const mayLeap = this.allowsGaps && this.doubtedLog === undefined;
    if (firstSequence > this.nextSequence && !mayLeap) return false;
    let found = 0;
    for (this.entries.open(entries); this.entries.next(); ) found++;
    if (found !== count) throw corruption(`a batch holds ${found} entries but claims ${count}`);
    this.nextSequence = Math.max(this.nextSequence, firstSequence + count);
    this.doubtedLog = undefined;
    this.accepted += count;
    return true;
  }

  private lossOfSynced(): Error {
    return corruption(
      `writes before it had been synced, but are missing from ${this.doubtedLog ?? 'the tables'}`,
    );
  }
}

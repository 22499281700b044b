import { ByteReader } from '../bytes/byte-reader.js';
import { Slice } from '../bytes/region.js';
import { checkedSequence } from '../entry.js';
import { corruption, toShardhostError } from '../errors.js';
import { filePath } from '../file-names.js';
import type { FileSystem } from '../io/file-system.js';
import { closeQuietly } from '../io/files.js';
import type { ManifestState } from '../manifest/manifest-state.js';
import { Undecided } from '../transaction/undecided.js';
import { LogReader } from '../wal/log-reader.js';
import { readSyncNote } from '../wal/sync-note.js';
import type { FoundLog } from '../wal/write-ahead-log.js';

/** A log, and how much of it belongs to the database. */
export interface CheckedLog extends FoundLog {
  /** What follows is not replayed. */
  readonly goodBytes: number;
  /** Something other than zeros follows. */
  readonly hasDroppedBytes: boolean;
  /** It has records that hold or decide writes. */
  readonly hasHeldWrites: boolean;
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
  /** The last log ends with the note of a clean close, and can be carried on. */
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
  private readonly undecided = new Undecided();
  /** RocksDB leaves gaps in whole logs for writes that skip the log. We leave none. */
  private readonly allowsGaps: boolean;
  /** In the logs that some families have flushed, where the next batch must begin. */
  private olderSequence: number | undefined = undefined;

  /** `directory` has the logs. */
  constructor(
    private readonly fs: FileSystem,
    private readonly directory: string,
    private readonly state: Pick<ManifestState, 'lastSequence' | 'requiredLog'>,
    private readonly pause: () => Promise<void>,
  ) {
    this.nextSequence = state.lastSequence + 1;
    this.allowsGaps = !state.requiredLog;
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
    let hasHeldWrites = false;
    // Before a flush that leaves logs in use, those are synced.
    const isOlder = number < (this.state.requiredLog ?? 0);
    if (
      number === this.state.requiredLog &&
      previousPath !== undefined &&
      this.olderSequence !== this.state.lastSequence + 1
    ) {
      this.doubtedLog = previousPath;
      throw this.lossOfSynced();
    }
    this.undecided.hasMarkers = false;
    this.wasClosed = false;
    for (let record = reader.next(); record !== undefined; record = reader.next()) {
      const note = readSyncNote(record, number, reader.recordStart);
      if (!this.hasEnded && !this.accept(parseBatch(record), isOlder)) {
        this.hasEnded = true;
        this.doubtedLog ??= goodBytes > 0 ? path : previousPath;
      }
      if (this.hasEnded && (isOlder || note !== undefined)) throw this.lossOfSynced();
      hasHeldWrites ||= this.undecided.hasMarkers || this.undecided.pledge !== undefined;
      if (!this.hasEnded) goodBytes = reader.recordEnd;
      this.wasClosed = note?.closed === true && reader.recordEnd === reader.size && !reader.hasTimestampSizes;
      if (reader.recordEnd >= pauseAt) {
        pauseAt = reader.recordEnd + SLICE_BYTES;
        await this.pause();
      }
    }

    const isWhole = reader.end === 'whole' || reader.restIsZeros();
    if (!isWhole) {
      const damageOffset = reader.recordEnd;
      if (isOlder) throw corruption(`it is damaged at offset ${damageOffset}, which had been synced`);
      for (let record = reader.resynchronize(); record !== undefined; record = reader.resynchronize()) {
        const note = readSyncNote(record, number, reader.recordStart);
        if (note !== undefined && this.hasEnded) throw this.lossOfSynced();
        if (note !== undefined && note.syncedBytes > damageOffset) {
          throw corruption(`it is damaged at offset ${damageOffset}, which had been synced`);
        }
      }
      this.doubtedLog ??= path;
    }
    // The first log is kept for a write in it, and no log before it could show the gap.
    if (isOlder && this.olderSequence === undefined)
      throw corruption('it is empty, though a column family has writes in it');
    return {
      number,
      size: reader.size,
      goodBytes,
      hasHeldWrites,
      hasMarkers: this.undecided.hasMarkers,
      hasDroppedBytes: !isWhole || (this.hasEnded && reader.recordEnd > goodBytes),
    };
  }

  /** Returns false if the batch does not carry on from the one before. */
  private accept(batch: LoggedBatch, isOlder: boolean): boolean {
    const { firstSequence } = batch;
    const mayLeap = this.allowsGaps && this.doubtedLog === undefined;
    if (firstSequence > (isOlder ? (this.olderSequence ?? this.nextSequence) : this.nextSequence) && !mayLeap)
      return false;
    const count = this.undecided
      .digest(batch, !this.allowsGaps)
      .reduce((sum, writes) => sum + writes.count, 0);
    if (isOlder) this.olderSequence = firstSequence + count;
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

import type { ByteWriter } from '../bytes/byte-writer.js';
import { Slice } from '../bytes/region.js';
import { assert } from '../errors.js';
import { filePath } from '../file-names.js';
import type { FileSystem } from '../io/file-system.js';
import { closeQuietly } from '../io/files.js';
import { HEADER_BYTES } from './log-format.js';
import { LogWriter } from './log-writer.js';
import { writeSyncNote } from './sync-note.js';

/** Buffers that all the logs of a thread share. */
export interface LogBuffers {
  readonly head: ByteWriter;
  readonly frames: ByteWriter;
}

/** A log found at recovery. */
export interface FoundLog {
  readonly number: number;
  readonly size: number;
}

class Log {
  writer: LogWriter | undefined = undefined;
  isSyncing = false;
  isObsolete = false;

  constructor(
    readonly number: number,
    public size: number,
    public syncedBytes: number,
    public isNameDurable: boolean,
  ) {}

  closeFile(): void {
    if (this.writer !== undefined) closeQuietly(this.writer.file);
    this.writer = undefined;
  }
}

/**
 * The live logs of one engine, oldest first. After a failed append or sync they are not trusted:
 * nobody knows what reached the disk, and a second sync would report a false success. Trust returns
 * when a flush has made every log of that time obsolete.
 */
export class WriteAheadLog {
  private readonly logs: Log[];
  /** Logs up to this number are not trusted. */
  private suspectThrough = 0;
  private failure: unknown = undefined;
  private notedBytes = 0;
  private needsClosingNote = false;
  private lastSync: Promise<void> = Promise.resolve();

  constructor(
    private readonly fs: FileSystem,
    private readonly directory: string,
    private readonly buffers: LogBuffers,
    found: readonly FoundLog[],
    wasClosed: boolean,
  ) {
    this.logs = found.map(({ number, size }) => new Log(number, size, size, false));
    if (!wasClosed) this.distrust();
    else this.notedBytes = this.current.size;
  }

  get isTrusted(): boolean {
    return this.logs.length > 0 && this.logs[0].number > this.suspectThrough;
  }

  /** Whether a flush up to the current log would restore trust. */
  get isCurrentFresh(): boolean {
    return this.logs.length > 0 && this.current.number > this.suspectThrough;
  }

  get bytes(): number {
    return this.logs.reduce((sum, log) => sum + log.size, 0);
  }

  private get current(): Log {
    return this.logs[this.logs.length - 1];
  }

  /** Later appends go to a new file. It is made at once, since the manifest will name it. */
  rotate(number: number): void {
    const log = new Log(number, 0, 0, false);
    closeQuietly(this.fs.open(filePath(this.directory, 'log', number), 'create'));
    if (this.logs.length > 0 && this.current.size === this.current.syncedBytes && !this.current.isSyncing) {
      this.current.closeFile();
    }
    this.logs.push(log);
    this.notedBytes = 0;
  }

  append(firstSequence: number, count: number, entries: Slice): void {
    assert(this.isTrusted, 'an append to a log that is not trusted');
    this.appendBatch(firstSequence, count, entries, false);
    this.needsClosingNote = true;
  }

  /** Takes back what lies past `size` in the current log, as far as a failing disk allows. */
  retract(size: number): void {
    try {
      const file = this.current.writer?.file;
      file?.truncate(size);
      // A log that ended in the note of an earlier close would be trusted again. Zeros hide the note.
      if (size > 0) file?.truncate(size + HEADER_BYTES);
    } catch {
      // The flush that restores trust makes the log obsolete anyway.
    }
  }

  get currentSize(): number {
    return this.current.size;
  }

  /** Makes all that was appended so far durable. */
  sync(): Promise<void> {
    const sync = this.lastSync.then(() => this.syncLogs());
    this.lastSync = sync.catch(() => undefined);
    return sync;
  }

  /** Forgets the logs below `number`, and returns their numbers. */
  dropBefore(number: number): number[] {
    const dropped: number[] = [];
    while (this.logs.length > 0 && this.logs[0].number < number) {
      const log = this.logs.shift() as Log;
      log.isObsolete = true;
      if (!log.isSyncing) log.closeFile();
      dropped.push(log.number);
    }
    return dropped;
  }

  /** If all is synced and `mayNoteClose`, it says so in the log, which lets the next open carry on in it. */
  async close(nextSequence: number, mayNoteClose: boolean): Promise<void> {
    await this.lastSync;
    const isSynced = this.isTrusted && this.logs.every((log) => log.size === log.syncedBytes);
    if (mayNoteClose && isSynced && (this.needsClosingNote || this.current.size === 0))
      this.noteClose(nextSequence);
    for (const log of this.logs) log.closeFile();
  }

  private noteClose(nextSequence: number): void {
    try {
      this.appendBatch(nextSequence, 0, new Slice(), true);
    } catch {
      // Every write is durable. Without the note, the next open only takes the careful way.
    }
  }

  private appendBatch(firstSequence: number, count: number, entries: Slice, closed: boolean): void {
    const log = this.current;
    const head = this.buffers.head.reset().uint64(firstSequence).uint32(count);
    if (closed || log.syncedBytes > this.notedBytes) {
      writeSyncNote(head, log.number, log.size, { syncedBytes: log.syncedBytes, closed });
      this.notedBytes = log.syncedBytes;
    }
    try {
      log.writer ??= new LogWriter(
        this.fs.open(filePath(this.directory, 'log', log.number), 'update'),
        log.size,
      );
      log.writer.append(this.buffers.frames, head.contents(), entries);
      log.size = log.writer.size;
    } catch (error) {
      throw this.fail(error);
    }
  }

  /** Oldest first: recovery replays a log only if the one before it is whole. */
  private async syncLogs(): Promise<void> {
    for (const log of [...this.logs]) {
      if (log.isObsolete) continue;
      if (log.number <= this.suspectThrough) throw this.failure ?? new Error('the log awaits a flush');
      const size = log.size;
      const writer = log.writer;
      if (size === log.syncedBytes || writer === undefined) continue;
      log.isSyncing = true;
      try {
        await writer.file.sync();
        if (!log.isNameDurable) await this.fs.syncDirectory(this.directory);
        log.isNameDurable = true;
        log.syncedBytes = size;
      } catch (error) {
        if (!log.isObsolete) throw this.fail(error);
      } finally {
        log.isSyncing = false;
        if (log.isObsolete || (log !== this.current && log.size === log.syncedBytes)) log.closeFile();
      }
    }
  }

  private fail(error: unknown): unknown {
    this.failure = error;
    this.distrust();
    return error;
  }

  private distrust(): void {
    this.suspectThrough = this.logs.at(-1)?.number ?? 0;
  }
}

import type { ByteWriter } from '../bytes/byte-writer.js';
import { Slice } from '../bytes/region.js';
import { TIME_BYTES } from '../entry.js';
import { assert } from '../errors.js';
import { filePath } from '../file-names.js';
import type { FileSystem } from '../io/file-system.js';
import { closeQuietly } from '../io/files.js';
import { type HeldWrites, holdingRecord, type Writes } from '../transaction/undecided.js';
import { FULL, HEADER_BYTES, TIMESTAMP_SIZES } from './log-format.js';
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
  readonly hasMarkers: boolean;
}

class Log {
  writer: LogWriter | undefined = undefined;
  isSyncing = false;
  isObsolete = false;
  /** So much of it is writes that were copied from the log before. */
  carriedBytes = 0;
  /** It was given such copies, and nothing else since. */
  hasOnlyCopies = false;
  isAnnounced = false;
  hasTimestampSizes = false;
  /** It has RocksDB's markers of two-phase commit. */
  hasMarkers = false;

  constructor(
    readonly directory: string,
    readonly number: number,
    public size: number,
    public syncedBytes: number,
    public isNameDurable: boolean,
  ) {}

  get path(): string {
    return filePath(this.directory, 'log', this.number);
  }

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
  /** `appendMarked` has been used. */
  hasHeldWrites = false;
  private logs: Log[];
  /** Logs up to this number are not trusted: they take no appends, and the next flush retires them. */
  private endedThrough = 0;
  /** Of those, the ones up to this number cannot be synced either. */
  private suspectThrough = 0;
  /** The closing note that the open found, while the logs still end in it. */
  private foundNote: { readonly nextSequence: number } | undefined = undefined;
  private failure: unknown = undefined;
  private notedBytes = 0;
  private needsClosingNote = false;
  private lastSync: Promise<void> = Promise.resolve();

  constructor(
    private readonly fs: FileSystem,
    /** Where the next log is made. */
    public directory: string,
    private readonly buffers: LogBuffers,
    /** The ids of the families that have timestamps. When they change, the log must be renewed. */
    private readonly timedFamilies: () => readonly number[],
    found: readonly FoundLog[],
    /** The next sequence at a clean close, or `undefined` if there was none. */
    closedAt: number | undefined,
  ) {
    this.logs = found.map(({ number, size, hasMarkers }) =>
      Object.assign(new Log(directory, number, size, size, false), { hasMarkers }),
    );
    if (closedAt === undefined) this.fail(undefined);
    else {
      this.notedBytes = this.current.size;
      if (this.current.size > 0) this.foundNote = { nextSequence: closedAt };
    }
  }

  get isTrusted(): boolean {
    return this.logs.length > 0 && this.logs[0].number > this.endedThrough;
  }

  /** Whether a flush up to the current log would restore trust. */
  get isCurrentFresh(): boolean {
    return this.logs.length > 0 && this.current.number > this.endedThrough;
  }

  get bytes(): number {
    return this.logs.reduce((sum, log) => sum + log.size, 0);
  }

  get currentNumber(): number {
    return this.logs.length > 0 ? this.current.number : 0;
  }

  get carriedBytes(): number {
    return this.logs.length > 0 ? this.current.carriedBytes : 0;
  }

  /** RocksDB 7.8 drops a log from this record on. */
  get hasTimestampSizes(): boolean {
    return this.logs.some((log) => log.hasTimestampSizes);
  }

  /** RocksDB reads such a log only if it is told to expect them. */
  get hasMarkers(): boolean {
    return this.logs.some((log) => log.hasMarkers);
  }

  closedLogsFrom(number: number): readonly FoundLog[] {
    return this.logs.slice(0, -1).filter((log) => log.number >= number);
  }

  private get current(): Log {
    return this.logs[this.logs.length - 1];
  }

  /** Later appends go to a new file. It is made at once, since the manifest will name it. */
  rotate(number: number): void {
    const log = new Log(this.directory, number, 0, 0, false);
    closeQuietly(this.fs.open(log.path, 'create'));
    if (this.logs.length > 0 && this.current.size === this.current.syncedBytes && !this.current.isSyncing) {
      this.current.closeFile();
    }
    this.logs.push(log);
    this.foundNote = undefined;
    this.notedBytes = 0;
  }

  append(firstSequence: number, count: number, entries: Slice): void {
    assert(this.isTrusted, 'an append to a log that is not trusted');
    this.current.hasOnlyCopies = false;
    this.appendBatch(firstSequence, count, entries, false);
    this.needsClosingNote = true;
  }

  /**
   * A closing note vouches for the manifest and the options file too. This must come before a change
   * to them that writes will rely on, or after a kill the next open would take it for durable.
   */
  revokeClosingNote(): void {
    if (this.foundNote === undefined) return;
    this.appendBatch(this.foundNote.nextSequence, 0, new Slice(), false);
    this.needsClosingNote = true;
  }

  /** Appends a record that holds or decides writes. */
  appendMarked(nextSequence: number, { entries, count }: Writes, isForRocksDb: boolean): void {
    this.hasHeldWrites = true;
    this.current.hasMarkers ||= isForRocksDb;
    this.append(nextSequence, count, entries);
  }

  /** Opens a new log with the undecided writes, so that the older ones can go. See `syncCarried`. */
  carry(nextSequence: number, undecided: readonly HeldWrites[]): void {
    for (const held of undecided) {
      const { entries, count } = holdingRecord(held);
      this.current.hasOnlyCopies = true;
      this.current.hasMarkers ||= held.kind === 'transaction';
      this.appendBatch(nextSequence, count, entries, false);
      this.current.carriedBytes = this.current.size;
      this.needsClosingNote = true;
    }
  }

  /** Makes durable what was carried into a log, also while the older ones are not trusted. */
  async syncCarried(number: number): Promise<void> {
    const log = this.logs.find((candidate) => candidate.number === number);
    if (log === undefined) throw this.failure;
    if (log.syncedBytes >= log.carriedBytes) return;
    await this.inTurn(() => this.syncLogs(this.logs[0].number > this.suspectThrough ? 0 : number));
    if (log.isObsolete) throw this.failure;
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
    return this.logs.length > 0 ? this.current.size : 0;
  }

  /** Makes all that was appended so far durable. */
  sync(): Promise<void> {
    return this.inTurn(() => this.syncLogs(0));
  }

  /** No more is appended to the present logs. The next flush retires them all. */
  distrust(): void {
    this.endedThrough = this.currentNumber;
  }

  /** Forgets the logs below `number`, and returns their paths. */
  dropBefore(number: number): string[] {
    return this.drop((log) => log.number < number);
  }

  /** Likewise for logs whose copies failed to become durable. Each attempt at a flush would leave one. */
  dropFailedCopies(): string[] {
    return this.drop(
      (log) =>
        log.hasOnlyCopies && log.syncedBytes === 0 && log.number <= this.suspectThrough && !log.isSyncing,
    );
  }

  /** If all is synced and `mayNoteClose`, it says so in the log, which lets the next open carry on in it. */
  async close(nextSequence: number, mayNoteClose: boolean): Promise<void> {
    await this.lastSync;
    const isSynced = this.isTrusted && this.logs.every((log) => log.size === log.syncedBytes);
    if (mayNoteClose && isSynced && (this.needsClosingNote || this.current.size === 0))
      this.noteClose(nextSequence);
    for (const log of this.logs) log.closeFile();
  }

  private drop(isDropped: (log: Log) => boolean): string[] {
    const dropped = this.logs.filter(isDropped);
    for (const log of dropped) {
      log.isObsolete = true;
      if (!log.isSyncing) log.closeFile();
    }
    this.logs = this.logs.filter((log) => !log.isObsolete);
    return dropped.map((log) => log.path);
  }

  private inTurn(work: () => Promise<void>): Promise<void> {
    const sync = this.lastSync.then(work);
    this.lastSync = sync.catch(() => undefined);
    return sync;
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
    this.foundNote = undefined;
    if (!closed && !log.isAnnounced) this.announce(log);
    const head = this.buffers.head.reset().uint64(firstSequence).uint32(count);
    if (closed || log.syncedBytes > this.notedBytes) {
      writeSyncNote(head, log.number, log.size, { syncedBytes: log.syncedBytes, closed });
      this.notedBytes = log.syncedBytes;
    }
    this.write(log, head.contents(), entries, FULL);
  }

  /** RocksDB must hear which families have timestamps before their first write in each log. */
  private announce(log: Log): void {
    const sizes = this.buffers.head.reset();
    for (const id of this.timedFamilies()) sizes.uint32(id).uint8(TIME_BYTES).uint8(0);
    log.isAnnounced = true;
    log.hasTimestampSizes = sizes.length > 0;
    if (log.hasTimestampSizes) this.write(log, sizes.contents(), new Slice(), TIMESTAMP_SIZES);
  }

  private write(log: Log, head: Slice, body: Slice, type: number): void {
    try {
      log.writer ??= new LogWriter(this.fs.open(log.path, 'update'), log.size);
      log.writer.append(this.buffers.frames, head, body, type);
      log.size = log.writer.size;
    } catch (error) {
      throw this.fail(error);
    }
  }

  /** Oldest first: recovery replays a log only if the one before it is whole. */
  private async syncLogs(from: number): Promise<void> {
    for (const log of [...this.logs]) {
      if (log.isObsolete || log.number < from) continue;
      if (log.number <= this.suspectThrough) throw this.failure ?? new Error('the log awaits a flush');
      const size = log.size;
      const writer = log.writer;
      if (size === log.syncedBytes || writer === undefined) continue;
      log.isSyncing = true;
      try {
        await writer.file.sync();
        if (!log.isNameDurable) await this.fs.syncDirectory(log.directory);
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
    this.foundNote = undefined;
    this.suspectThrough = this.currentNumber;
    this.distrust();
    return error;
  }
}

import { join } from 'node:path';
import { ByteWriter } from '../../src/bytes/byte-writer.js';
import { Slice } from '../../src/bytes/region.js';
import { corruption, toShardhostError, unsupported } from '../../src/errors.js';
import type { File, FileSystem } from '../../src/io/file-system.js';
import { closeQuietly, writeFully } from '../../src/io/files.js';
import { LogReader } from '../../src/wal/log-reader.js';
import { LogWriter } from '../../src/wal/log-writer.js';

// A batch across shards is committed once its id is durable here. A shard takes part in one batch at
// a time, and the sync of its next pledge makes the last one's writes durable. So only each shard's
// latest batch has to be remembered. The file is framed like a log, and each record is JSON:
//
//   {"version":1,"committed":[["shard name","batch id"], …]}

export const DECISIONS_FILE = 'DECISIONS';
const VERSION = 1;
/** The file is written anew once its records outweigh both this and its first one. */
const REWRITE_BYTES = 64 * 1024;

const MAX_UNWRITTEN = 1024;

type Commitment = readonly [shard: string, batch: string];

/** Which batches across shards were committed. One that is not known here never will be. */
export class Decisions {
  private readonly path: string;
  private latest = new Map<string, string>();
  /** The size of the good records. `undefined` until the file has been read. */
  private size: number | undefined = undefined;
  private firstBytes = 0;
  /** The file may hold more than `latest`, or not be durable. No answer is safe until that is mended. */
  private isDoubted = true;
  /** Batches that a shard has asked about while they were undecided, and has given up. */
  private readonly refused = new Set<string>();
  /** The last batches whose commit failed before any of it was written. Their shards need not wait for the file. */
  private unwritten: ReadonlySet<string> = new Set();
  private gathering:
    | { readonly batches: Map<string, readonly string[]>; readonly written: Promise<void> }
    | undefined = undefined;
  private lastStep: Promise<unknown> = Promise.resolve();

  constructor(
    private readonly fs: FileSystem,
    private readonly root: string,
  ) {
    this.path = join(root, DECISIONS_FILE);
  }

  /** Resolves with false if a shard has given the batch up. If it rejects, only `isCommitted` can tell. */
  async commit(batch: string, shards: readonly string[]): Promise<boolean> {
    if (this.gathering === undefined) {
      const batches = new Map<string, readonly string[]>();
      this.gathering = { batches, written: this.inTurn(() => this.write(batches)) };
    }
    const { batches, written } = this.gathering;
    batches.set(batch, shards);
    await written;
    return batches.has(batch);
  }

  isCommitted(shard: string, batch: string): Promise<boolean> {
    return this.inTurn(async () => {
      if (this.unwritten.has(batch)) return false;
      await this.mend();
      if (this.latest.get(shard) === batch) return true;
      this.refused.add(batch);
      return false;
    });
  }

  private inTurn<T>(step: () => Promise<T>): Promise<T> {
    const result = this.lastStep
      .then(step)
      .catch((error) =>
        Promise.reject(toShardhostError(error, `the record of batches across shards, ${this.path}`)),
      );
    this.lastStep = result.catch(() => undefined);
    return result;
  }

  /** The batches that came while the last sync ran share this one. */
  private async write(batches: Map<string, readonly string[]>): Promise<void> {
    this.gathering = undefined;
    for (const batch of batches.keys()) if (this.refused.delete(batch)) batches.delete(batch);
    const before = this.unwritten;
    this.unwritten = new Set([...[...before].slice(-MAX_UNWRITTEN), ...batches.keys()]);
    await this.mend();
    if ((this.size as number) > this.firstBytes + Math.max(REWRITE_BYTES, this.firstBytes))
      await this.rewrite();
    const file = this.fs.open(this.path, this.size === 0 ? 'create' : 'update');
    this.unwritten = before;
    const committed = [...batches].flatMap(([batch, shards]) =>
      shards.map((shard): Commitment => [shard, batch]),
    );
    this.isDoubted = true;
    const size = await this.append(file, this.size as number, committed);
    if (this.size === 0) await this.fs.syncDirectory(this.root);
    this.isDoubted = false;
    this.size = size;
    for (const [shard, batch] of committed) this.latest.set(shard, batch);
  }

  /** The new file says what the old one does, so a crash may leave either. */
  private async rewrite(): Promise<void> {
    const temporary = `${this.path}.new`;
    const size = await this.append(this.fs.open(temporary, 'create'), 0, [...this.latest]);
    // Whichever file has the name after a failure is read again.
    this.size = undefined;
    this.isDoubted = true;
    this.fs.rename(temporary, this.path);
    await this.fs.syncDirectory(this.root);
    this.size = size;
    this.firstBytes = size;
  }

  /** It closes `file`. */
  private async append(file: File, size: number, committed: readonly Commitment[]): Promise<number> {
    try {
      const writer = new LogWriter(file, size);
      writer.append(
        new ByteWriter(),
        Slice.over(Buffer.from(JSON.stringify({ version: VERSION, committed }))),
      );
      await file.sync();
      return writer.size;
    } finally {
      closeQuietly(file);
    }
  }

  /** Makes the file hold exactly the good records, durably. */
  private async mend(): Promise<void> {
    if (!this.isDoubted) return;
    if (this.fs.stat(this.path) === undefined) this.size = 0;
    else {
      const file = this.fs.open(this.path, 'update');
      try {
        this.size ??= this.read(file);
        file.truncate(this.size);
        await file.sync();
      } finally {
        closeQuietly(file);
      }
      await this.fs.syncDirectory(this.root);
    }
    this.isDoubted = false;
  }

  private read(file: File): number {
    const reader = new LogReader(file, 0);
    const latest = new Map<string, string>();
    let lastStart = 0;
    for (let record = reader.next(); record !== undefined; record = reader.next()) {
      for (const [shard, batch] of parseRecord(record)) latest.set(shard, batch);
      lastStart = reader.recordStart;
      this.firstBytes ||= reader.recordEnd;
    }
    const size = reader.recordEnd;
    // Each record is synced before the next is written, so a crash can tear only the last.
    if (reader.end !== 'whole' && reader.resynchronize() !== undefined) {
      throw corruption(
        `it is damaged at offset ${size}. Without it, a batch that a crash interrupted may be left in some shards only. To accept that, remove the file`,
      );
    }
    // If the last record's sync failed in a process that then died, only the system's cache has it,
    // and no sync would write it unless it is written again.
    const last = Buffer.allocUnsafe(size - lastStart);
    writeFully(file, last, 0, file.read(last, 0, last.length, lastStart), lastStart);
    this.latest = latest;
    return size;
  }
}

function parseRecord(record: Slice): readonly Commitment[] {
  let parsed: { version?: unknown; committed?: unknown } | null;
  try {
    parsed = JSON.parse(record.toBuffer().toString());
  } catch {
    throw corruption('a record is not JSON');
  }
  if (typeof parsed?.version === 'number' && parsed.version > VERSION)
    throw unsupported('a later version of shardhost wrote it');
  const isCommitment = (item: unknown): item is Commitment =>
    Array.isArray(item) && typeof item[0] === 'string' && typeof item[1] === 'string';
  if (parsed?.version === VERSION && Array.isArray(parsed.committed) && parsed.committed.every(isCommitment))
    return parsed.committed;
  throw corruption('a record is not a list of batches');
}

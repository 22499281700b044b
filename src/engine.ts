import type { ByteWriter } from './bytes/byte-writer.js';
import type { Slice } from './bytes/region.js';
import { Compactor } from './compaction/compactor.js';
import { Flusher } from './compaction/flusher.js';
import type { Environment } from './environment.js';
import { type ShardhostError, toShardhostError } from './errors.js';
import { releaseQuietly } from './io/files.js';
import { LEVELS } from './manifest/version-edit.js';
import type { EngineOptions } from './options.js';
import type { ScanRequest } from './read/scanner.js';
import { type Recovered, recover } from './recovery/recover.js';
import type { Store } from './store.js';
import type { ThreadTools } from './thread-tools.js';
import { pressureOf } from './write/write-throttle.js';
import { Writer } from './write/writer.js';

export interface LevelSummary {
  readonly files: number;
  readonly bytes: number;
}

/** One LSM database in one directory. All of its methods run on one thread, and none blocks on a sync. */
export class Engine {
  readonly writer: Writer;
  private readonly store: Store;
  private readonly flusher: Flusher;
  private readonly compactor: Compactor;
  /** Tables from a replay are not in the manifest until the first flush, and cannot be compacted. */
  private mayCompact = false;
  private released: Promise<void> | undefined = undefined;

  /** Opens the database in `directory`, or makes an empty one. The directory must exist. */
  static async open(
    directory: string,
    options: EngineOptions,
    env: Environment,
    tools: ThreadTools,
  ): Promise<Engine> {
    try {
      return new Engine(await recover(directory, options, env, tools));
    } catch (error) {
      throw toShardhostError(error);
    }
  }

  private constructor(private readonly recovered: Recovered) {
    const { store, wal } = recovered;
    this.store = store;
    this.flusher = new Flusher(store, wal, () => this.changed());
    this.flusher.beforeFirstCommit = recovered.setAside;
    this.compactor = new Compactor(store, () => this.changed());
    this.writer = new Writer(store, wal, this.flusher, this.compactor);
    this.flusher.advance();
    this.changed();
  }

  get lastSequence(): number {
    return this.store.lastSequence;
  }

  get error(): ShardhostError | undefined {
    return this.flusher.setback.error ?? this.writer.logError ?? this.compactor.setback.error;
  }

  /** It takes writes, and `syncLog` makes them durable. After a crash or a failure, a flush comes first. */
  get isHealthy(): boolean {
    return this.flusher.isHealthy;
  }

  /** Whether, after `syncLog`, a close would lose no write without a flush. */
  get isLogged(): boolean {
    return this.store.options.wal !== 'none' && this.recovered.wal.isTrusted;
  }

  /** No flush or compaction is under way or due. */
  get isIdle(): boolean {
    return this.flusher.isIdle && this.compactor.isIdle;
  }

  get memtableBytes(): number {
    return this.store.families.reduce((sum, family) => sum + family.memtableBytes, 0);
  }

  get overflowBytes(): number {
    return this.store.memtables.overflowBytes;
  }

  /** Tables, logs and the manifest. */
  get diskBytes(): number {
    return this.levels.reduce(
      (sum, level) => sum + level.bytes,
      this.recovered.wal.bytes + this.store.manifest.size,
    );
  }

  /** Summed over the families. */
  get levels(): LevelSummary[] {
    const trees = this.store.families.map((family) => family.tree);
    return Array.from({ length: LEVELS }, (_, level) => ({
      files: trees.reduce((sum, tree) => sum + tree.levels[level].length, 0),
      bytes: trees.reduce((sum, tree) => sum + tree.levelBytes[level], 0),
    }));
  }

  /** The value is borrowed until `finishGet`, which must follow even if this throws. */
  get(key: Slice, sequence: number, fillCache: boolean): Slice | undefined {
    return this.store.tools.reader.get(this.store.families[0], key, sequence, fillCache);
  }

  finishGet(): void {
    this.store.tools.reader.finish();
  }

  /** See `Scanner.scan`. */
  scan(request: ScanRequest, out: ByteWriter): Slice | undefined {
    return this.store.tools.scanner.scan(this.store.families[0], request, out);
  }

  /** `wal` must stay the same: to change it, close the engine and open it again. */
  setOptions(options: EngineOptions): void {
    this.store.options = options;
    for (const family of this.store.families) family.options = options;
    this.flusher.advance();
    this.changed();
  }

  /** Starts a flush to give memory back. */
  releaseMemory(): void {
    this.flusher.requestSeal();
  }

  flush(): Promise<void> {
    return this.flusher.flush();
  }

  async compact(): Promise<void> {
    await this.flush();
    await this.compactor.compactAll();
  }

  /** Gives up compactions, so that the calls still queued end soon. */
  async beginClose(): Promise<void> {
    this.writer.ignoresPressure = true;
    this.store.env.observer.unblocked();
    await this.compactor.stop();
  }

  /**
   * Makes every write durable and releases everything, even if it rejects. Logged writes stay in
   * their log: closing waits for a flush only where nothing else would keep them.
   */
  async close(): Promise<void> {
    if (this.released !== undefined) return this.released;
    let isSaved = false;
    try {
      await this.beginClose();
      await this.writer.syncLog();
      if (this.store.options.wal === 'none' || !this.recovered.wal.isTrusted) await this.flusher.flush();
      isSaved = true;
    } finally {
      this.released ??= this.release(isSaved);
      await this.released;
    }
  }

  /** Releases everything and saves nothing, for a database that is about to be deleted. */
  abandon(): Promise<void> {
    this.released ??= this.release(false);
    return this.released;
  }

  private async release(isSaved: boolean): Promise<void> {
    const { store } = this;
    const { wal, lock } = this.recovered;
    await Promise.all([this.compactor.stop(), this.flusher.stop()]);
    await wal.close(store.lastSequence + 1, isSaved && store.manifest.isSettled);
    store.close();
    // Tables from a replay that never reached the manifest would be written again by each open.
    if (!this.mayCompact) store.sweep();
    releaseQuietly(lock);
  }

  private changed(): void {
    const { families, env } = this.store;
    const pressures = families.map((family) => pressureOf(family.tree, family.options.compaction));
    const worst = pressures.reduce((a, b) => (b.level > a.level ? b : a));
    this.writer.pressure = { ...worst, isUrgent: pressures.some((pressure) => pressure.isUrgent) };
    this.mayCompact ||= this.recovered.wal.isTrusted;
    env.observer.changed();
    if (this.mayCompact) this.compactor.advance();
    env.observer.unblocked();
  }
}

import type { ByteWriter } from './bytes/byte-writer.js';
import type { Slice } from './bytes/region.js';
import { type Capture, capture } from './checkpoint/capture.js';
import { Compactor } from './compaction/compactor.js';
import { Flusher } from './compaction/flusher.js';
import type { Environment } from './environment.js';
import { type ShardhostError, toShardhostError } from './errors.js';
import type { Family } from './family.js';
import { ensureDirectory, releaseQuietly } from './io/files.js';
import { LEVELS } from './manifest/version-edit.js';
import type { EngineOptions } from './options.js';
import type { Location } from './read/location.js';
import type { ScanRequest } from './read/scanner.js';
import { latestOf, type View } from './read/view.js';
import { type Recovered, recover } from './recovery/recover.js';
import { FamilyAdmin } from './settings/family-admin.js';
import type { Store } from './store.js';
import type { ThreadTools } from './thread-tools.js';
import { Tiering } from './tier/tiering.js';
import type { HeldWrites, Undecided } from './transaction/undecided.js';
import { isBorrowed, isInPlace, newLogFolder, removeLogFolder } from './wal/log-folder.js';
import { pressureOf } from './write/write-throttle.js';
import { Writer } from './write/writer.js';

export interface LevelSummary {
  readonly files: number;
  readonly bytes: number;
}

export interface FamilySummary {
  readonly name: string;
  readonly memtableBytes: number;
  readonly levels: readonly LevelSummary[];
}

/** One LSM database in one directory. All of its methods run on one thread, and none blocks on a sync. */
export class Engine {
  readonly writer: Writer;
  readonly families: FamilyAdmin;
  /** The default family, as of its latest time. */
  readonly defaultView: View;
  /** RocksDB's options file says so. */
  private allowsTwoPhaseCommit = false;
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
      const recovered = await recover(directory, options, env, tools);
      const from = recovered.store.manifest.state.logDirectory;
      return isInPlace(from, options.walDir) && !isBorrowed(from, directory)
        ? new Engine(recovered)
        : await Engine.movingLogs(recovered, from);
    } catch (error) {
      throw toShardhostError(error);
    }
  }

  /** The flush that retires the old logs names the new folder, so a crash leaves them in one place or the other. */
  private static async movingLogs(recovered: Recovered, from: string | null): Promise<Engine> {
    const { store, wal, optionsFile } = recovered;
    const { directory, options, env } = store;
    const to = options.walDir === null ? null : newLogFolder(options.walDir, directory);
    let engine: Engine | undefined;
    try {
      if (to !== null) await ensureDirectory(env.fs, to);
      wal.directory = to ?? directory;
      wal.distrust();
      engine = new Engine(recovered);
      await engine.flush();
      await optionsFile.update();
    } catch (error) {
      await (engine ?? new Engine(recovered)).abandon();
      if (store.manifest.isSettled && store.manifest.state.logDirectory !== to)
        removeLogFolder(env.fs, to, directory);
      throw toShardhostError(error, `cannot keep its logs in ${options.walDir ?? directory}`);
    }
    removeLogFolder(env.fs, from, directory);
    if (isBorrowed(from, directory))
      env.observer.log(
        'warn',
        `it has been moved or copied, and no longer needs ${from}. Unless its original does, remove that`,
      );
    return engine;
  }

  private constructor(private readonly recovered: Recovered) {
    const { store, wal } = recovered;
    this.store = store;
    this.flusher = new Flusher(store, wal, () => this.changed());
    this.flusher.beforeFirstCommit = recovered.setAside;
    this.compactor = new Compactor(store, () => this.changed());
    this.writer = new Writer(store, wal, this.flusher, this.compactor);
    this.families = new FamilyAdmin(store, this.flusher, this.compactor, recovered.optionsFile, () =>
      this.changed(),
    );
    this.defaultView = latestOf(store.families[0]);
    this.flusher.advance();
    this.changed();
  }

  get undecided(): Undecided {
    return this.store.undecided;
  }

  get hasLog(): boolean {
    return this.store.options.wal !== 'none';
  }

  get logBytes(): number {
    return this.recovered.wal.bytes;
  }

  get logDirectory(): string {
    return this.store.logDirectory;
  }

  get lastSequence(): number {
    return this.store.lastSequence;
  }

  get error(): ShardhostError | undefined {
    return (
      this.flusher.setback.error ??
      this.writer.logError ??
      this.compactor.setback.error ??
      this.compactor.tiering?.mover.setback.error
    );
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

  /** Tables, logs and the manifest. Of a remote table, only what is on the disk. */
  get diskBytes(): number {
    return this.store.families.reduce(
      (sum, family) => sum + family.localTableBytes + family.sideBytes,
      this.recovered.wal.bytes + this.store.manifest.size + (this.compactor.tiering?.mover.stagedBytes ?? 0),
    );
  }

  get remoteBytes(): number {
    return this.store.families.reduce((sum, family) => sum + family.remoteBytes, 0);
  }

  /** Sends data to the remote if the disk runs short. Returns whether that is going to free some. */
  makeRoom(): boolean {
    const { tiering } = this.compactor;
    if (tiering === undefined) return false;
    tiering.checkDisk();
    return tiering.isMakingRoom && this.error === undefined;
  }

  /** Summed over the families. */
  get levels(): LevelSummary[] {
    const trees = this.store.families.map((family) => family.tree);
    return Array.from({ length: LEVELS }, (_, level) => ({
      files: trees.reduce((sum, tree) => sum + tree.levels[level].length, 0),
      bytes: trees.reduce((sum, tree) => sum + tree.levelBytes[level], 0),
    }));
  }

  /** Each family by itself. */
  get familySummaries(): FamilySummary[] {
    return this.store.families.map(({ name, memtableBytes, tree }) => ({
      name,
      memtableBytes,
      levels: tree.levels.map((tables, level) => ({ files: tables.length, bytes: tree.levelBytes[level] })),
    }));
  }

  familyOf(id: number): Family | undefined {
    return this.store.familyOf(id);
  }

  /** See `Reader.get`. The value is borrowed until `finishGet`, which must follow even if this throws. */
  get(
    key: Slice,
    sequence: number,
    fillCache: boolean,
    view: View = this.defaultView,
    needsValue = true,
  ): Slice | undefined {
    return this.store.tools.reader.get(view, key, sequence, fillCache, needsValue);
  }

  /** Has the thread's locator look for its keys in the default family, which must be plain. */
  locate(): void {
    this.store.tools.locator.run(this.defaultView.family, this.store.env.cache);
  }

  /** Like `get`, for a key that it has looked for. */
  getAt(location: Location, sequence: number, fillCache: boolean, needsValue: boolean): Slice | undefined {
    return this.store.tools.reader.getAt(location, this.defaultView, sequence, fillCache, needsValue);
  }

  finishGet(): void {
    this.store.tools.reader.finish();
  }

  /** See `Scanner.scan`. */
  scan(request: ScanRequest, out: ByteWriter, view: View = this.defaultView): Slice | undefined {
    return this.store.tools.scanner.scan(view, request, out);
  }

  /** Like `Writer.hold`, for a transaction. */
  async prepare(held: HeldWrites): Promise<void> {
    if (!this.allowsTwoPhaseCommit) {
      const { optionsFile } = this.recovered;
      this.flusher.revokeClosingNote();
      optionsFile.allowsTwoPhaseCommit = true;
      await optionsFile.update();
      this.allowsTwoPhaseCommit = true;
      // A background sync may have failed meanwhile.
      while (!this.writer.isReady()) await this.flush();
    }
    await this.writer.hold(held);
  }

  /** Old versions may be free to go. */
  snapshotReleased(): void {
    if (this.mayCompact) this.compactor.advance();
  }

  /** For a change that `needsReopening` does not find. */
  setOptions(options: EngineOptions): void {
    this.store.setOptions(options);
    void this.recovered.optionsFile.updateOrWarn();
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

  capture(): Capture {
    return capture(this.recovered);
  }

  async compact(): Promise<void> {
    await this.flush();
    const { tiering } = this.compactor;
    if (tiering === undefined) return this.compactor.compactAll();
    await tiering.mover.moved('recall');
    await this.compactor.compactAll();
    await tiering.mover.moved('offload');
    await this.store.env.remote?.tidied();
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
      await this.tidyLogs();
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

  /** Leaves logs that any RocksDB opens with any options. Every write is durable already. */
  private async tidyLogs(): Promise<void> {
    const { wal } = this.recovered;
    if (!wal.hasTimestampSizes && !(wal.hasMarkers && this.store.undecided.transactions.size === 0)) return;
    await this.flusher.renewLog().catch(() => undefined);
  }

  private async release(isSaved: boolean): Promise<void> {
    const { store } = this;
    const { wal, lock } = this.recovered;
    await Promise.all([this.compactor.stop(), this.flusher.stop(), this.recovered.optionsFile.settled()]);
    await wal.close(store.lastSequence + 1, isSaved && store.manifest.isSettled);
    store.close();
    // Tables from a replay that never reached the manifest would be written again by each open.
    if (!this.mayCompact) store.sweep();
    releaseQuietly(lock);
  }

  private startTiering(): void {
    const { store, compactor } = this;
    const { remote } = store.env;
    if (remote === undefined || compactor.tiering !== undefined) return;
    if (!store.families.some((family) => family.options.remoteLastLevel || family.remoteBytes > 0)) return;
    const { wal } = this.recovered;
    compactor.tiering = new Tiering(store, remote, {
      diskBytes: () => this.diskBytes,
      logBytes: () => wal.bytes - wal.carriedBytes,
      flush: () => this.flush(),
      changed: () => this.changed(),
      failed: (error) => compactor.rejectRequests(error),
    });
  }

  private changed(): void {
    const { families, env } = this.store;
    this.startTiering();
    const pressures = families.map((family) => pressureOf(family.tree, family.options.compaction));
    const worst = pressures.reduce((a, b) => (b.level > a.level ? b : a));
    this.writer.pressure = { ...worst, isUrgent: pressures.some((pressure) => pressure.isUrgent) };
    this.mayCompact ||= this.recovered.wal.isTrusted;
    env.observer.changed();
    if (this.mayCompact) this.compactor.advance();
    env.observer.unblocked();
  }
}

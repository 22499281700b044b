import { hostname } from 'node:os';
import { setTimeout as sleep } from 'node:timers/promises';
import type { MessagePort } from 'node:worker_threads';
import { HOST, Ledger, type Owner, Tally } from '../../../resource/ledger.js';
import { ShardhostError, systemCode, toErrorData } from '../../../src/errors.js';
import type { FileSystem } from '../../../src/io/file-system.js';
import type { BackupSummary, PruneResult, TransferProgress } from '../../api/remote-types.js';
import type { ShardRecord } from '../../catalog.js';
import { CountedFileSystem } from '../../counted-file-system.js';
import type { Platform } from '../../platform.js';
import { retireSideFiles } from '../../side-files.js';
import { hostIdOf, type Standing, writeStanding } from '../../standings.js';
import type { RemoteServices, RemoteSetup } from '../../transport/protocol.js';
import { Rpc } from '../../transport/rpc.js';
import { Archive, type FoundOwner } from '../archive/archive.js';
import { prune } from '../archive/prune.js';
import { bytesOf, type Description, type OwnerRecord, timeOf } from '../archive/records.js';
import type { ObjectStore } from '../store/object-store.js';
import type { StoreOptions } from '../store/store-options.js';
import { Turns } from '../store/turns.js';
import { type ArrivedFamily, type Assembly, assemble, assembledIn, seal } from './assemble.js';
import { type DownloadRequest, download } from './download.js';
import { hasDatabase, install, isBlank, setAside, thinOut } from './folders.js';
import { Reaper } from './reaper.js';
import { type TableParts, TableSession } from './table-session.js';
import { Transfer } from './transfer.js';
import { type Uploaded, type UploadRequest, upload } from './upload.js';

const SMALL_FILE_BYTES = 64 * 1024;
/** Reads wait for remote tables, and their transfers are repeated anyway, so their store gives up soon. */
const TABLE_STORE: StoreOptions = { retryForMs: 3000, connectTimeoutMs: 3000, idleTimeoutMs: 5000 };
/** So many tables of a group, or of no group, are copied at a time. */
const TABLES_PER_POOL = 4;
/** Closing waits so long for obsolete tables to be deleted. The next host does the rest. */
const LAST_REAP_MS = 1000;

/** Names the call of the user's that a request belongs to, and the shard in the remote. */
export interface Errand {
  readonly id: number;
  readonly name: string;
}

/** A shard's newest backup. `host` made it, and is unknown if the description cannot be read. */
export interface Newest {
  readonly id: string;
  readonly host: string | undefined;
}

/** What the remote thread may ask of the caller's. */
export interface RemoteClient {
  progress(errand: number, progress: TransferProgress): void;
  warn(message: string): void;
}

/**
 * The thread that talks to the store. Its public methods are what the caller's thread may ask of it. That
 * one decides the order of the steps, and none of them keeps state here.
 */
export class RemoteServer {
  private readonly ledger: Ledger;
  private readonly fs: FileSystem;
  private readonly caller: Rpc<RemoteClient>;
  private readonly coordinator: Rpc<RemoteServices>;
  private readonly running = new Map<AbortController, number>();
  private store: Promise<ObjectStore> | undefined = undefined;
  private host: Promise<string> | undefined = undefined;
  private honoursConditions = false;
  private tables: TableParts | undefined = undefined;

  constructor(
    private readonly setup: RemoteSetup,
    private readonly platform: Platform,
    port: MessagePort,
    private readonly openStore: (options?: StoreOptions) => Promise<ObjectStore>,
  ) {
    this.ledger = new Ledger(setup.ledger);
    const count = (change: number): void => {
      Atomics.add(setup.openFiles, 0, change);
      this.ledger.count(HOST, Tally.openFiles, change);
    };
    this.fs = new CountedFileSystem(platform.fs, { makeRoom(): void {}, count });
    this.caller = new Rpc(port, this);
    this.coordinator = new Rpc(setup.coordinator, {});
  }

  hostId(): Promise<string> {
    this.host ??= hostIdOf(this.fs, this.setup.root).catch((error) => {
      this.host = undefined;
      throw error;
    });
    return this.host;
  }

  /** Ends the errand's requests that are under way. */
  abort(errand: number): void {
    for (const [controller, id] of this.running)
      if (id === errand) controller.abort(new ShardhostError('CLOSED', 'the call was aborted'));
  }

  connectTables(port: MessagePort): void {
    new TableSession(port, this.tableParts());
  }

  /** See `Reaper.reap`. */
  reap(): Promise<void> {
    return this.tableParts().reaper.reap();
  }

  async close(): Promise<void> {
    if (this.tables !== undefined) await Promise.race([this.reap(), sleep(LAST_REAP_MS)]);
    await (await this.store)?.close();
  }

  checkConditions(errand: Errand): Promise<void> {
    return this.serve(errand, async ({ store, call }) => {
      this.honoursConditions ||= await store.honoursConditions(call);
      if (this.honoursConditions) return;
      const why =
        'so two hosts could both own a shard. It can hold backups, but shards cannot move through it';
      throw new ShardhostError('UNSUPPORTED', `${store.url} ignores conditional writes, ${why}`);
    });
  }

  owner(errand: Errand): Promise<FoundOwner | undefined> {
    return this.serve(errand, (archive) => archive.owner());
  }

  /** Writes the record in this host's name. Gives undefined if it is no longer `before`. */
  replaceOwner(
    errand: Errand,
    before: FoundOwner | undefined,
    record: Omit<OwnerRecord, 'host' | 'founder' | 'baseEpoch' | 'machine'>,
  ): Promise<FoundOwner | undefined> {
    return this.serve(errand, async (archive) => {
      const host = await this.hostId();
      return archive.replaceOwner(before, {
        ...record,
        host,
        founder: before === undefined || before.state === 'vacant' ? host : before.founder,
        baseEpoch: record.state === 'vacant' ? record.epoch : (before?.baseEpoch ?? 0),
        machine: hostname(),
      });
    });
  }

  writeStanding(name: string, standing: Standing): Promise<void> {
    return writeStanding(this.fs, this.setup.root, name, standing);
  }

  upload(errand: Errand, owner: Owner, request: UploadRequest): Promise<Uploaded> {
    return this.transfer(errand, owner, async (transfer) =>
      upload(transfer, request, await this.hostId(), this.platform.clock),
    );
  }

  publish(errand: Errand, description: Description): Promise<void> {
    return this.serve(errand, async (archive) =>
      archive.writeDescription({ ...description, host: await this.hostId() }),
    );
  }

  newest(errand: Errand): Promise<Newest | undefined> {
    return this.serve(errand, async (archive) => {
      const id = (await archive.backupIds()).at(-1);
      return id === undefined ? undefined : { id, host: (await archive.readableDescription(id))?.host };
    });
  }

  dropClaim(errand: Errand): Promise<void> {
    return this.serve(errand, async (archive) =>
      archive.delete(archive.keyOf('claims', await this.hostId())),
    );
  }

  /** By default the newest backup. */
  describe(errand: Errand, id: string | undefined): Promise<Description> {
    return this.serve(errand, (archive) => archive.requiredDescription(id));
  }

  list(errand: Errand): Promise<BackupSummary[]> {
    return this.serve(errand, async (archive) => {
      const summaries: BackupSummary[] = [];
      for (const id of await archive.backupIds()) {
        const summary = { id, createdAt: timeOf(id), bytes: 0, error: null };
        try {
          const description = await archive.description(id);
          if (description !== undefined) summaries.push({ ...summary, bytes: bytesOf(description.files) });
        } catch (error) {
          if (systemCode(error) !== 'CORRUPTION' && systemCode(error) !== 'UNSUPPORTED') throw error;
          summaries.push({ ...summary, error: toErrorData(error) });
        }
      }
      return summaries;
    });
  }

  prune(errand: Errand, keep: number): Promise<PruneResult> {
    return this.serve(errand, async (archive) =>
      prune(archive, await this.hostId(), keep, this.platform.clock),
    );
  }

  /** The files in the remote that the shard's next release is likely to have, and the shard's options so far. */
  forecast(errand: Errand): Promise<Pick<Description, 'files' | 'options'>> {
    return this.serve(errand, async (archive) => {
      const claim = [...(await archive.claims()).values()].sort((a, b) => a.writtenMs - b.writtenMs).at(-1);
      const id = (await archive.backupIds()).at(-1);
      const newest = id === undefined ? undefined : await archive.description(id);
      const present = await archive.files();
      const files = (claim ?? newest)?.files.filter(({ sha256 }) => present.has(sha256)) ?? [];
      return { files, options: newest?.options ?? {} };
    });
  }

  download(errand: Errand, owner: Owner, request: DownloadRequest): Promise<number> {
    return this.transfer(errand, owner, (transfer) => download(transfer, request));
  }

  assemble(assembly: Assembly): Promise<ArrivedFamily[]> {
    return assemble(this.fs, assembly, this.setup.url);
  }

  seal(scratch: string, record: ShardRecord | undefined): Promise<void> {
    return seal(this.fs, scratch, record);
  }

  hasDatabase(path: string): boolean {
    return hasDatabase(this.fs, path);
  }

  install(scratch: string, path: string): Promise<void> {
    return install(this.fs, assembledIn(scratch), path);
  }

  isBlank(path: string, walDir: string | null): Promise<boolean> {
    return isBlank(this.fs, path, walDir);
  }

  setAside(path: string): Promise<string | undefined> {
    return setAside(this.fs, path, this.platform.clock.wallMs());
  }

  /** Deletes a scratch folder as trash of `pool`. With no pool it does so at once, since the name is needed again. */
  async discard(scratch: string, pool: Owner | undefined): Promise<void> {
    if (await retireSideFiles(this.fs, this.setup.root, scratch)) this.tableParts();
    const bytes = await thinOut(
      this.fs,
      scratch,
      pool === undefined ? Number.POSITIVE_INFINITY : SMALL_FILE_BYTES,
    );
    if (bytes > 0) await this.coordinator.call('addTrash', scratch, pool ?? HOST, bytes);
    // It may have had remote tables, or kept some from deletion.
    void this.tables?.reaper.reap();
  }

  private tableParts(): TableParts {
    if (this.tables !== undefined) return this.tables;
    const { fs, ledger, coordinator } = this;
    let opened: Promise<ObjectStore> | undefined;
    const store = (): Promise<ObjectStore> => {
      opened ??= this.openStore(TABLE_STORE);
      return opened;
    };
    const turns = new Map<Owner, Turns>();
    const counts = new Map<Owner, number>();
    const transfer: TableParts['transfer'] = async (archive, owner, work) => {
      const pool = ledger.parentOf(owner);
      const turn = turns.get(pool) ?? new Turns(TABLES_PER_POOL);
      turns.set(pool, turn);
      counts.set(owner, (counts.get(owner) ?? 0) + 1);
      try {
        return await turn.run(
          () => work(new Transfer(archive, fs, owner, ledger, coordinator, () => {})),
          archive.call.signal,
        );
      } finally {
        // The end of the pacing grants all that the owner waits for.
        counts.set(owner, (counts.get(owner) as number) - 1);
        if (counts.get(owner) === 0 && counts.delete(owner)) await coordinator.call('endPacing', owner);
      }
    };
    const warn = (message: string): void => this.caller.notify('warn', message);
    this.tables = {
      fs,
      store,
      transfer,
      reaper: new Reaper(fs, this.platform.clock, this.setup.root, store, warn),
    };
    return this.tables;
  }

  private async serve<T>({ id, name }: Errand, work: (archive: Archive) => Promise<T>): Promise<T> {
    const controller = new AbortController();
    this.running.set(controller, id);
    try {
      this.store ??= this.openStore();
      return await work(new Archive(await this.store, name, controller.signal));
    } catch (error) {
      controller.signal.throwIfAborted();
      throw error;
    } finally {
      this.running.delete(controller);
    }
  }

  private transfer<T>(errand: Errand, owner: Owner, work: (transfer: Transfer) => Promise<T>): Promise<T> {
    const report = (progress: TransferProgress): void => this.caller.notify('progress', errand.id, progress);
    return this.serve(errand, (archive) =>
      work(new Transfer(archive, this.fs, owner, this.ledger, this.coordinator, report)).finally(() =>
        this.coordinator.call('endPacing', owner),
      ),
    );
  }
}

import { setImmediate as pause } from 'node:timers/promises';
import { compareSlices } from '../bytes/region.js';
import { compareTimes, SUFFIX_BYTES, TIME_BYTES, userKeyOf } from '../entry.js';
import { corruption, type ErrorData, ShardhostError, toErrorData, toShardhostError } from '../errors.js';
import { filePath } from '../file-names.js';
import type { FileSystem } from '../io/file-system.js';
import { closeQuietly, readSmallFile } from '../io/files.js';
import { Kernels } from '../kernels/kernels.js';
import type { ManifestState } from '../manifest/manifest-state.js';
import { type FoundManifest, readManifest } from '../manifest/read-manifest.js';
import { LEVELS, type RemotePlace, type TableMeta } from '../manifest/version-edit.js';
import { inspect } from '../recovery/inspect.js';
import { LogCheck } from '../recovery/log-history.js';
import { findLogFolder } from '../wal/log-folder.js';
import { LogReader } from '../wal/log-reader.js';
import { checkTable, type ListedTable } from './check-table.js';
import {
  type ProgressListener,
  readOffline,
  type SizedFile,
  sizedFiles,
  sizeOfAll,
  type VerifyOptions,
} from './offline.js';

export interface Verification {
  /** The manifest, the logs and the tables that were read. */
  readonly files: number;
  /** In sound tables and logs, counting old versions and deletions. */
  readonly entries: number;
  readonly problems: ErrorData[];
  /** What a crash explains, and the next open deals with. */
  readonly warnings: string[];
}

/** Reads all of a closed database and changes nothing. It rejects only if it cannot begin. */
export function verifyDatabase(
  fs: FileSystem,
  directory: string,
  { walDir = null, onProgress = () => {}, withRemoteTable }: VerifyOptions = {},
): Promise<Verification> {
  return readOffline(fs, directory, (files) =>
    new Verifier(fs, directory, walDir, withRemoteTable).run(files, onProgress),
  );
}

class Verifier {
  private entries = 0;
  private logDirectory: string;
  private readonly problems: ErrorData[] = [];
  private readonly warnings: string[] = [];

  constructor(
    private readonly fs: FileSystem,
    private readonly directory: string,
    private readonly walDir: string | null,
    private readonly withRemoteTable: VerifyOptions['withRemoteTable'],
  ) {
    this.logDirectory = directory;
  }

  async run(files: readonly SizedFile[], onProgress: ProgressListener): Promise<Verification> {
    const manifest = this.checkManifest();
    const state = manifest?.state;
    const listed = new Map<number, ListedTable>();
    const isForeign = state?.requiredLog === undefined;
    for (const { tables, hasTimes } of state?.families.values() ?? []) {
      const timeBytes = hasTimes ? TIME_BYTES : 0;
      for (const { meta } of tables.values()) listed.set(meta.number, { meta, timeBytes, isForeign });
    }
    const remoteTables = [...listed.values()].filter(({ meta }) => meta.remote !== undefined);
    const local = state?.fileNumbers('table');
    const tables = files.filter(({ kind, number }) => kind === 'table' && (local?.has(number) ?? true));
    const logs = sizedFiles(this.fs, this.logDirectory).filter(
      ({ kind, number }) => kind === 'log' && number >= (state?.firstLiveLog ?? 0),
    );
    if (state !== undefined) this.checkLevels(state, new Set(tables.map((table) => table.number)));

    const totalBytes = remoteTables.reduce(
      (sum, { meta }) => sum + meta.size,
      sizeOfAll([...logs, ...tables]),
    );
    await this.checkLogs(logs, state);
    let doneBytes = sizeOfAll(logs);
    onProgress(doneBytes, totalBytes);
    const kernels = new Kernels();
    for (const table of tables) {
      this.entries +=
        this.attempt(() => checkTable(this.fs, table, listed.get(table.number), kernels))?.entries ?? 0;
      doneBytes += table.size;
      onProgress(doneBytes, totalBytes);
      await pause();
    }
    for (const table of remoteTables) {
      await this.checkRemoteTable(table, kernels).catch((error) => this.report(error));
      doneBytes += table.meta.size;
      onProgress(doneBytes, totalBytes);
    }
    const { entries, problems, warnings } = this;
    return {
      files: tables.length + remoteTables.length + logs.length + (manifest ? 1 : 0),
      entries,
      problems,
      warnings,
    };
  }

  private async checkRemoteTable(table: ListedTable, kernels: Kernels): Promise<void> {
    const { fs } = this;
    const { size } = table.meta;
    const { url, key, dataBytes, sideNumber, sideBytes } = table.meta.remote as RemotePlace;
    if (this.withRemoteTable === undefined)
      throw new ShardhostError(
        'CONFIG_INVALID',
        `some of its tables are in ${url}, and the config has no remote`,
      );
    await this.withRemoteTable(table.meta, (path) => {
      try {
        this.entries += checkTable(fs, { path, size }, table, kernels).entries;
      } catch (error) {
        throw toShardhostError(error, `${url}/${key}`);
      }
      const sidePath = filePath(this.directory, 'side', sideNumber);
      const tail = readSmallFile(fs, sidePath, sideBytes).subarray(sideBytes - (size - dataBytes));
      const file = fs.open(path, 'read');
      try {
        const wanted = Buffer.alloc(size - dataBytes);
        file.read(wanted, 0, wanted.length, dataBytes);
        if (!tail.equals(wanted)) throw corruption(`${sidePath} does not end as ${url}/${key} does`);
      } finally {
        closeQuietly(file);
      }
    });
  }

  private checkManifest(): FoundManifest | undefined {
    const { fs, directory, walDir } = this;
    const found = this.attempt(() => inspect(fs, directory, walDir));
    let manifest: FoundManifest;
    try {
      // The manifest may be readable even though the files do not fit it.
      manifest = found?.manifest ?? readManifest(fs, directory);
    } catch {
      if (this.problems.length === 0) this.warnings.push(`the creation of ${directory} was interrupted`);
      return undefined;
    }
    this.logDirectory =
      found?.logDirectory ??
      this.attempt(() => findLogFolder(fs, manifest.state.logDirectory, walDir)) ??
      directory;
    this.attempt(() => this.checkManifestEnd(manifest.number));
    const { requiredLog = 0, firstLiveLog } = manifest.state;
    if (found?.logs.length === 0 && requiredLog > 0 && requiredLog >= firstLiveLog)
      this.warnings.push(`${filePath(this.logDirectory, 'log', requiredLog)} is missing`);
    return manifest;
  }

  private checkManifestEnd(number: number): void {
    const file = this.fs.open(filePath(this.directory, 'manifest', number), 'read');
    try {
      const reader = new LogReader(file, number);
      while (reader.next() !== undefined);
      if (reader.end !== 'whole' && !reader.restIsZeros())
        this.warnings.push(`${file.path} ends in an unreadable edit at offset ${reader.recordEnd}`);
    } finally {
      closeQuietly(file);
    }
  }

  private checkLevels(state: ManifestState, present: ReadonlySet<number>): void {
    const pathOf = (meta: TableMeta): string => filePath(this.directory, 'table', meta.number);
    for (const family of state.families.values()) {
      const timeBytes = family.hasTimes ? TIME_BYTES : 0;
      for (let level = 0; level < LEVELS; level++) {
        const run = [...family.tables.values()]
          .flatMap((table) => (table.level === level ? table.meta : []))
          .sort((a, b) => compareInternalKeys(a.smallest, b.smallest, timeBytes));
        for (const [index, meta] of run.entries()) {
          const missing = `${pathOf(meta)} is missing`;
          if (
            meta.remote === undefined &&
            !present.has(meta.number) &&
            !this.problems.some(({ message }) => message.startsWith(missing))
          )
            this.report(corruption(`${missing}, though the manifest lists it`));
          if (
            level > 0 &&
            index > 0 &&
            compareInternalKeys(run[index - 1].largest, meta.smallest, timeBytes) >= 0
          )
            this.report(
              corruption(`${pathOf(run[index - 1])} and ${pathOf(meta)} overlap in level ${level}`),
            );
        }
      }
    }
  }

  /** First as recovery would. That stops at the first problem, so then each log is read by itself. */
  private async checkLogs(logs: readonly SizedFile[], state: ManifestState | undefined): Promise<void> {
    const numbers = logs.map((log) => log.number);
    if (state !== undefined && (await this.checkSeries(numbers, state))) return;
    for (const number of numbers) await this.checkSeries([number], { lastSequence: 0, requiredLog: 0 });
  }

  private async checkSeries(
    numbers: number[],
    state: Pick<ManifestState, 'lastSequence' | 'requiredLog'>,
  ): Promise<boolean> {
    try {
      const history = await new LogCheck(this.fs, this.logDirectory, state, pause).run(numbers);
      this.entries += history.entries;
      for (const { number, size, goodBytes } of history.logs.filter((log) => log.hasDroppedBytes)) {
        const path = filePath(this.logDirectory, 'log', number);
        this.warnings.push(
          `the last ${size - goodBytes} bytes of ${path} cannot be replayed, as after a crash`,
        );
      }
      return true;
    } catch (error) {
      this.report(error);
      return false;
    }
  }

  private attempt<T>(check: () => T): T | undefined {
    try {
      return check();
    } catch (error) {
      this.report(error);
      return undefined;
    }
  }

  private report(error: unknown): void {
    const problem = toErrorData(error);
    if (!this.problems.some(({ message }) => message === problem.message)) this.problems.push(problem);
  }
}

function compareInternalKeys(a: Uint8Array, b: Uint8Array, timeBytes: number): number {
  const [left, right] = [userKeyOf(a, timeBytes), userKeyOf(b, timeBytes)];
  const suffixOf = (key: Uint8Array): bigint => Buffer.from(key.subarray(-SUFFIX_BYTES)).readBigUInt64LE();
  return (
    compareSlices(left, right) ||
    (timeBytes > 0 ? compareTimes(left, right) : 0) ||
    Number(suffixOf(b) - suffixOf(a))
  );
}

import { join } from 'node:path';
import { corruption, toShardhostError, unsupported } from '../errors.js';
import { CURRENT, type FileKind, filePath, type NumberedFile, numberedFiles } from '../file-names.js';
import type { FileSystem } from '../io/file-system.js';
import { closeQuietly, readSmallFile } from '../io/files.js';
import { type FoundManifest, readManifest } from '../manifest/read-manifest.js';
import { LogReader } from '../wal/log-reader.js';
import { BATCH_HEADER_BYTES, BatchEntries } from '../wal/write-batch.js';
import { checkOptionsFile, type ForeignOptions } from './options-file.js';

const MAX_OPTIONS_BYTES = 16 * 1024 * 1024;

export interface Inspection {
  readonly manifest: FoundManifest;
  readonly files: readonly NumberedFile[];
  /** The logs to replay, oldest first. */
  readonly logs: readonly number[];
  /** Another program wrote the manifest. */
  readonly isForeign: boolean;
}

/** Reads a directory and checks that its files fit together. `undefined` if it holds no database. */
export function inspect(fs: FileSystem, directory: string): Inspection | undefined {
  const names = fs.list(directory);
  const files = numberedFiles(names);
  const ofKind = (kind: FileKind): NumberedFile[] => files.filter((file) => file.kind === kind);
  if (names.some((name) => /^\d+\.ldb$/.test(name))) throw unsupported(`${directory} is a LevelDB database`);
  if (!names.includes(CURRENT)) {
    const data = ofKind('table')[0] ?? ofKind('log').find(({ name }) => fs.stat(join(directory, name))?.size);
    if (data === undefined) return undefined;
    throw corruption(
      `${join(directory, CURRENT)} is missing, though the folder holds data such as ${data.name}`,
    );
  }

  const manifest = readManifest(fs, directory);
  const { state } = manifest;
  const isForeign = state.requiredLog === undefined;
  if (isForeign && checkForeign(fs, directory, names, ofKind('options').at(-1))?.allowsTwoPhaseCommit) {
    for (const { number } of ofKind('log')) {
      if (number >= state.minLogNumber && number < state.firstLiveLog) checkKeptLog(fs, directory, number);
    }
  }
  const present = new Set(ofKind('table').map((file) => file.number));
  const live = state.tableNumbers();
  const missing = [...live].find((number) => !present.has(number));
  const manifestPath = filePath(directory, 'manifest', manifest.number);
  if (missing !== undefined) {
    throw corruption(`${filePath(directory, 'table', missing)} is missing, though ${manifestPath} lists it`);
  }

  const logs = ofKind('log').flatMap(({ number }) => (number >= state.firstLiveLog ? number : []));
  // A log is deleted only after the edit that retires it is durable. If it is gone while newer files
  // are there, the manifest has lost that edit, and tables that look like leftovers hold the data.
  const { requiredLog = 0 } = state;
  if (requiredLog > 0 && requiredLog >= state.firstLiveLog && !logs.includes(requiredLog)) {
    if (logs.length > 0 || present.size > live.size) {
      throw corruption(
        `${filePath(directory, 'log', requiredLog)} is missing, or ${manifestPath} has lost its end`,
      );
    }
  }
  return { manifest, files, logs, isForeign };
}

function checkForeign(
  fs: FileSystem,
  directory: string,
  names: readonly string[],
  options: NumberedFile | undefined,
): ForeignOptions | undefined {
  if (options === undefined) {
    // RocksDB writes both of these on every open. LevelDB writes neither.
    if (!names.includes('IDENTITY')) throw unsupported(`${directory} is a LevelDB database`);
    return undefined;
  }
  const path = join(directory, options.name);
  try {
    return checkOptionsFile(readSmallFile(fs, path, MAX_OPTIONS_BYTES).toString(), directory);
  } catch (error) {
    throw toShardhostError(error, path);
  }
}

/** We would delete this log unread, and with it any transaction that was prepared in it. */
function checkKeptLog(fs: FileSystem, directory: string, number: number): void {
  const path = filePath(directory, 'log', number);
  const file = fs.open(path, 'read');
  try {
    const reader = new LogReader(file, number);
    const entries = new BatchEntries();
    for (let record = reader.next(); record !== undefined; record = reader.next()) {
      record.set(record.region, record.start + BATCH_HEADER_BYTES, record.length - BATCH_HEADER_BYTES);
      for (entries.open(record); entries.next(); );
    }
  } catch (error) {
    throw toShardhostError(error, `log ${path}`);
  } finally {
    closeQuietly(file);
  }
}

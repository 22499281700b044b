import { join } from 'node:path';
import { corruption, toShardhostError, unsupported } from '../errors.js';
import { CURRENT, type FileKind, filePath, type NumberedFile, numberedFiles } from '../file-names.js';
import type { FileSystem } from '../io/file-system.js';
import { type FoundManifest, readManifest } from '../manifest/read-manifest.js';
import { readOptionsFile } from '../settings/options-file.js';
import { refuseObstacle, type StatedOptions } from '../settings/options-text.js';
import { findLogFolder, foreignLogFolder } from '../wal/log-folder.js';
import { adoptOptions } from './adopt.js';

export interface Inspection {
  readonly manifest: FoundManifest;
  /** With the logs of its log folder. */
  readonly files: readonly NumberedFile[];
  readonly logDirectory: string;
  /** They were found under `walDir`, and the manifest on the disk still names another folder. */
  readonly haveLogsMoved: boolean;
  /** The logs to replay, oldest first. */
  readonly logs: readonly number[];
  /** Another program wrote the manifest. */
  readonly isForeign: boolean;
}

/** Reads a directory and checks that its files fit together. `undefined` if it holds no database. */
export function inspect(
  fs: FileSystem,
  directory: string,
  walDir: string | null = null,
): Inspection | undefined {
  const names = fs.list(directory);
  const files = numberedFiles(names);
  const ofKind = (kind: FileKind): NumberedFile[] => files.filter((file) => file.kind === kind);
  if (names.some((name) => /^\d+\.ldb$/.test(name))) throw unsupported(`${directory} is a LevelDB database`);
  if (!names.includes(CURRENT)) {
    const data =
      ofKind('table')[0] ??
      ofKind('side')[0] ??
      ofKind('log').find(({ name }) => fs.stat(join(directory, name))?.size);
    if (data === undefined) return undefined;
    throw corruption(
      `${join(directory, CURRENT)} is missing, though the folder holds data such as ${data.name}`,
    );
  }

  const manifest = readManifest(fs, directory);
  const { state } = manifest;
  const isForeign = state.requiredLog === undefined;
  const recorded = state.logDirectory;
  if (isForeign) {
    const stated = readForeignOptions(fs, directory, names, ofKind('options').at(-1));
    state.logDirectory = foreignLogFolder(stated?.logDirectory ?? null, directory, walDir);
    adoptOptions(state, stated);
  } else state.logDirectory = findLogFolder(fs, state.logDirectory, walDir);
  const logDirectory = state.logDirectory ?? directory;
  const logFiles =
    logDirectory === directory
      ? ofKind('log')
      : numberedFiles(fs.list(logDirectory)).filter(({ kind }) => kind === 'log');
  const manifestPath = filePath(directory, 'manifest', manifest.number);
  let hasUnlisted = false;
  for (const kind of ['table', 'side'] as const) {
    const present = new Set(ofKind(kind).map((file) => file.number));
    const live = state.fileNumbers(kind);
    const missing = [...live].find((number) => !present.has(number));
    if (missing !== undefined)
      throw corruption(`${filePath(directory, kind, missing)} is missing, though ${manifestPath} lists it`);
    hasUnlisted ||= present.size > live.size;
  }

  const logs = logFiles.flatMap(({ number }) => (number >= state.firstLiveLog ? number : []));
  // A log is deleted only after the edit that retires it is durable. If it is gone while newer files
  // are there, the manifest has lost that edit, and tables that look like leftovers hold the data.
  const { requiredLog = 0 } = state;
  if (requiredLog > 0 && requiredLog >= state.firstLiveLog && !logs.includes(requiredLog)) {
    if (logs.length > 0 || hasUnlisted) {
      throw corruption(
        `${filePath(logDirectory, 'log', requiredLog)} is missing, or ${manifestPath} has lost its end`,
      );
    }
  }
  if (state.firstLiveLog < requiredLog && !logs.includes(state.firstLiveLog)) {
    throw corruption(
      `${filePath(logDirectory, 'log', state.firstLiveLog)} is missing, though a column family has writes in it`,
    );
  }
  const all = [...new Set([...files, ...logFiles])].sort((a, b) => a.number - b.number);
  return {
    manifest,
    files: all,
    logDirectory,
    haveLogsMoved: state.logDirectory !== recorded,
    logs,
    isForeign,
  };
}

function readForeignOptions(
  fs: FileSystem,
  directory: string,
  names: readonly string[],
  options: NumberedFile | undefined,
): StatedOptions | undefined {
  if (options === undefined) {
    // RocksDB writes both of these on every open. LevelDB writes neither.
    if (!names.includes('IDENTITY')) throw unsupported(`${directory} is a LevelDB database`);
    return undefined;
  }
  const path = join(directory, options.name);
  try {
    const stated = readOptionsFile(fs, path);
    refuseObstacle(stated);
    return stated;
  } catch (error) {
    throw toShardhostError(error, path);
  }
}

import { join } from 'node:path';
import { fileName, filePath, numberedFiles } from '../file-names.js';
import type { ManifestState } from '../manifest/manifest-state.js';
import type { TableMeta } from '../manifest/version-edit.js';
import type { Recovered } from '../recovery/recover.js';
import { formatOptionsFile } from '../settings/options-text.js';

export interface CapturedFile {
  readonly name: string;
  readonly path: string;
  /** So much of it belongs to the capture. A log may grow past that. */
  readonly bytes: number;
}

/** Its `path` is that of its side file. */
export interface CapturedRemoteTable extends CapturedFile {
  readonly meta: TableMeta;
}

/** An engine's database at one moment. Its files must be kept from being discarded until they are copied. */
export interface Capture {
  /** As a copy's manifest is to have it. */
  readonly state: ManifestState;
  readonly tables: readonly CapturedFile[];
  /** `state` lists these like the others. */
  readonly remoteTables: readonly CapturedRemoteTable[];
  readonly logs: readonly CapturedFile[];
  /** RocksDB's options file. */
  readonly options: Uint8Array;
}

/**
 * For a healthy engine, straight after a flush. As a rule the tables then hold a prefix of the writes by
 * themselves, and the copy gets an empty log. The live logs go along only if they hold prepared
 * transactions, or if some families have since been flushed further than others.
 */
export function capture({ store, wal, optionsFile }: Recovered): Capture {
  const { directory, logDirectory, env } = store;
  const state = store.manifest.state.after([]);
  state.logDirectory = null;
  const needsLogs = wal.hasMarkers || state.firstLiveLog < (state.requiredLog ?? 0);
  const logs = numberedFiles(env.fs.list(logDirectory))
    .filter(({ kind, number }) => kind === 'log' && number >= state.firstLiveLog)
    .filter(({ number }) => needsLogs || number === state.requiredLog)
    .map(({ name, number }) => {
      const path = join(logDirectory, name);
      state.nextFileNumber = Math.max(state.nextFileNumber, number + 1);
      return { name, path, bytes: needsLogs ? (env.fs.stat(path)?.size ?? 0) : 0 };
    });
  const tables: CapturedFile[] = [];
  const remoteTables: CapturedRemoteTable[] = [];
  for (const family of state.families.values()) {
    for (const { level, meta } of family.tables.values()) {
      const { number, remote } = meta;
      const name = fileName('table', number);
      if (remote === undefined)
        tables.push({ name, path: filePath(directory, 'table', number), bytes: meta.size });
      else {
        remoteTables.push({
          name,
          path: filePath(directory, 'side', remote.sideNumber),
          bytes: remote.sideBytes,
          meta,
        });
        family.tables.set(number, { level, meta: { ...meta, remote: undefined } });
      }
    }
  }
  const options = formatOptionsFile({ ...optionsFile.describe(), logDirectory: null });
  return { state, tables, remoteTables, logs, options };
}

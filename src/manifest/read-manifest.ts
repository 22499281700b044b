import { join } from 'node:path';
import { corruption, systemCode, toShardhostError } from '../errors.js';
import { CURRENT, filePath, parseFileName } from '../file-names.js';
import type { FileSystem } from '../io/file-system.js';
import { closeQuietly, readSmallFile } from '../io/files.js';
import { LogReader } from '../wal/log-reader.js';
import { checkState } from './check-state.js';
import { ManifestState } from './manifest-state.js';
import { decodeEdit, type VersionEdit } from './version-edit.js';

export interface FoundManifest {
  readonly number: number;
  readonly size: number;
  readonly state: ManifestState;
}

const MAX_CURRENT_BYTES = 64;

export function readCurrent(fs: FileSystem, directory: string): string {
  return readSmallFile(fs, join(directory, CURRENT), MAX_CURRENT_BYTES).toString('latin1');
}

export function readManifest(fs: FileSystem, directory: string): FoundManifest {
  const currentPath = join(directory, CURRENT);
  const text = readCurrent(fs, directory);
  const named = text.endsWith('\n') ? parseFileName(text.trimEnd()) : undefined;
  if (named?.kind !== 'manifest') throw corruption(`${currentPath} does not name a manifest`);

  const path = filePath(directory, 'manifest', named.number);
  try {
    const file = fs.open(path, 'read');
    try {
      const reader = new LogReader(file, named.number);
      return { number: named.number, size: reader.size, state: foldEdits(reader) };
    } finally {
      closeQuietly(file);
    }
  } catch (error) {
    if (systemCode(error) === 'ENOENT') throw corruption(`${path} is missing, though ${CURRENT} names it`);
    throw toShardhostError(error, `manifest ${path}`);
  }
}

function foldEdits(reader: LogReader): ManifestState {
  const state = new ManifestState();
  let hasSequence = false;
  let group: VersionEdit[] = [];
  for (let record = reader.next(); record !== undefined; record = reader.next()) {
    const edit = decodeEdit(record);
    const expected = group.at(-1)?.groupRemaining;
    if (expected !== undefined && edit.groupRemaining !== expected - 1)
      throw corruption('an atomic group is broken');
    group.push(edit);
    if (edit.groupRemaining) continue;
    for (const member of group) {
      state.apply(member);
      hasSequence ||= member.lastSequence !== undefined;
    }
    group = [];
  }

  // We sync each edit before writing the next, so a power cut can harm only the last. Recovery
  // notices if that one had taken effect. It cannot notice so for RocksDB's, which RocksDB refuses.
  const isForeignDamage =
    reader.end === 'damaged' && state.requiredLog === undefined && !reader.restIsZeros();
  const damageOffset = reader.recordEnd;
  if (isForeignDamage || (reader.end !== 'whole' && reader.resynchronize() !== undefined)) {
    throw corruption(`it is damaged at offset ${damageOffset}`);
  }
  if (!hasSequence || state.nextFileNumber === 0)
    throw corruption('it ends before its first state is complete');
  checkState(state);
  return state;
}

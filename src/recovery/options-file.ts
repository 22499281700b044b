import { resolve } from 'node:path';
import { unsupported } from '../errors.js';
import { LEVELS } from '../manifest/version-edit.js';
import type { EngineOptions } from '../options.js';
import { BYTEWISE_COMPARATOR } from '../table/properties.js';

/** For RocksDB's tools. It uses only names that RocksDB 7.8 knows, since an unknown one is an error. */
export function formatOptionsFile(options: EngineOptions): string {
  const filter = options.bloomBitsPerKey > 0 ? `bloomfilter:${options.bloomBitsPerKey}:false` : 'nullptr';
  return `[Version]
  rocksdb_version=7.8.3
  options_file_version=1.1
[DBOptions]
[CFOptions "default"]
  comparator=${BYTEWISE_COMPARATOR}
  compression=${options.compression === 'lz4' ? 'kLZ4Compression' : 'kNoCompression'}
[TableOptions/BlockBasedTable "default"]
  block_size=${options.blockSize}
  filter_policy=${filter}
`;
}

/** What only the options file says about a database that we can open. */
export interface ForeignOptions {
  /** Logs that no column family needs may still hold prepared transactions. */
  readonly allowsTwoPhaseCommit: boolean;
}

/** Refuses settings that only this file records, and that our reads would miss or our writes break. */
export function checkOptionsFile(text: string, directory: string): ForeignOptions {
  let allowsTwoPhaseCommit = false;
  for (const line of text.split('\n')) {
    const [name, value] = parseLine(line);
    if (name === 'allow_2pc') allowsTwoPhaseCommit = value === 'true' || value === '1';
    if (name === 'wal_dir' && value !== '' && resolve(value) !== resolve(directory))
      throw unsupported(`it keeps its logs in another folder (wal_dir=${value})`);
    if (name === 'num_levels' && Number(value) < LEVELS)
      throw unsupported(`it is set up for only ${value} levels`);
    if (name === 'compaction_style' && value === 'kCompactionStyleFIFO')
      throw unsupported('it uses FIFO compaction');
    if (name.startsWith('[TableOptions/') && !name.startsWith('[TableOptions/BlockBasedTable')) {
      throw unsupported(`it uses the table format ${name.slice('[TableOptions/'.length).split(' ', 1)[0]}`);
    }
  }
  return { allowsTwoPhaseCommit };
}

/** `#` starts a comment, and a backslash escapes the character after it. */
function parseLine(line: string): [name: string, value: string] {
  const statement = line.replace(/\\(.)|#.*/gs, '$1');
  const equals = statement.indexOf('=');
  if (equals < 0) return [statement.trim(), ''];
  return [statement.slice(0, equals).trim(), statement.slice(equals + 1).trim()];
}

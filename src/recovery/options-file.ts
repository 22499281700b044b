import type { EngineOptions } from '../environment.js';
import { unsupported } from '../errors.js';
import { LEVELS } from '../manifest/version-edit.js';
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

/** Refuses settings that only this file records, and that our writes would break. */
export function checkOptionsFile(text: string): void {
  for (const line of text.split('\n')) {
    const [name, value = ''] = line
      .split('#', 1)[0]
      .split('=', 2)
      .map((part) => part.trim());
    if (name === 'num_levels' && Number(value) < LEVELS)
      throw unsupported(`it is set up for only ${value} levels`);
    if (name === 'compaction_style' && value === 'kCompactionStyleFIFO')
      throw unsupported('it uses FIFO compaction');
    if (name.startsWith('[TableOptions/') && !name.startsWith('[TableOptions/BlockBasedTable')) {
      throw unsupported(`it uses the table format ${name.slice('[TableOptions/'.length).split(' ', 1)[0]}`);
    }
  }
}

import { expect, test } from 'vitest';
import { resolveShardOptions } from '../../dist/config/shard-options.js';

test('has a default for every option', () => {
  expect(resolveShardOptions()).toEqual({
    priority: 'normal',
    weight: 1,
    group: null,
    limits: { disk: null, writeRate: null, cache: null },
    wal: 'buffered',
    walDir: null,
    maxTotalWalSize: null,
    totalWriteBufferSize: null,
    directIo: false,
    families: {},
    writeBufferSize: 32 * 2 ** 20,
    memtable: 'skipList',
    compaction: {
      style: 'leveled',
      targetFileSize: 16 * 2 ** 20,
      levelBaseSize: 64 * 2 ** 20,
      dynamicLevels: true,
      maxSize: 2 ** 30,
      ttl: null,
    },
    compression: 'lz4',
    dictionarySize: 0,
    blockSize: 4096,
    bloomBitsPerKey: 10,
    partitioned: false,
    prefixLength: 0,
    mergeOperator: null,
    timestamps: false,
    remoteLastLevel: false,
  });
});

test('takes each leaf from the first patch that has it', () => {
  const first = { bloomBitsPerKey: 0, wal: undefined, compaction: { targetFileSize: 1 } };
  const last = { bloomBitsPerKey: 5, wal: 'sync', compaction: { targetFileSize: 2, levelBaseSize: 3 } };
  expect(resolveShardOptions(first, undefined, last)).toMatchObject({
    bloomBitsPerKey: 0,
    wal: 'sync',
    compaction: { style: 'leveled', targetFileSize: 1, levelBaseSize: 3 },
  });
});

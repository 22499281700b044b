// What an editor shows for each key. docs/configuration.md says more.

type Descriptions = Readonly<Record<string, string>>;

export const HOST_KEYS: Descriptions = {
  dir: "The host's folder. A relative path starts at this file.",
  workers: 'Threads that serve shards. By default one fewer than the cores, from 1 to 8.',
  log: 'The log, which goes to standard error.',
  'log.level': 'The least severe level that is logged.',
  resources: 'The budget that all shards share.',
  groups: "Groups by name. Each has limits of its own, within the host's, for the shards that name it.",
  'groups.resources': "Limits for the group's shards together. null is no limit.",
  defaults: 'Options for every shard that does not set its own.',
  shards: 'Shards by name. A name is any Unicode text of 1 to 1,024 UTF-8 bytes.',
  'shards.path': "The shard's folder, such as an existing RocksDB database. By default it is inside dir.",
  monitor: 'Serves metrics, statistics and a live page on loopback. Without this key there is no server.',
  'monitor.port': 'The port to listen on. 0 takes a free one.',
  remote: 'The store that holds backups and cold tables, and through which shards move between hosts.',
  'remote.url':
    's3://bucket/prefix, a file: URL or the path of a folder. Credentials go in the usual AWS_* variables.',
  $schema: 'Where editors find this schema. The host ignores it.',
};

export const RESOURCE_KEYS: Descriptions = {
  blockCache: 'The cache of table blocks.',
  'blockCache.capacity':
    "Memory for data, index and filter blocks. The host's default grows to twice a given write buffer limit.",
  'blockCache.policy': 'Which block is evicted.',
  'blockCache.compressedCapacity':
    'Memory for a second tier of compressed blocks, beside the capacity: 0 for none, or at least 128 KiB.',
  writeBufferManager: 'The memory of memtables.',
  'writeBufferManager.limit': "Memory for all memtables together. By default half of the cache's capacity.",
  'writeBufferManager.chargeToCache':
    "Whether memtables count within the cache's capacity. If so, the limit may not exceed it.",
  compactionPool: 'The threads of flushes and compactions.',
  'compactionPool.threads': "How many jobs run at once. The host's default is half the cores, from 1 to 8.",
  compactionIo: 'The bandwidth of flushes and compactions.',
  'compactionIo.rate':
    'How fast flushes and compactions may write, and backups and moves may copy. null is no limit.',
  deletion: 'The removal of files.',
  'deletion.rate': 'How fast obsolete files and dropped shards are removed.',
  disk: 'Disk space.',
  'disk.limit': 'Space for tables, logs and trash. null is no limit.',
  openFiles: 'File descriptors.',
  'openFiles.limit': "How many may be open. The host's default is half of the process's limit, up to 16,384.",
};

export const SHARD_KEYS: Descriptions = {
  priority: 'Multiplies the weight: high by 4, low by a quarter.',
  weight: "The shard's share of whatever is short.",
  group: 'The entry in groups whose limits the shard also counts against.',
  limits: "The shard's own limits. null is no limit.",
  'limits.disk': "Puts are refused once the shard's files reach this size.",
  'limits.writeRate': 'Writes wait so as to keep to this rate.',
  'limits.cache': 'The most of the block cache that the shard may hold.',
  wal: 'What an acknowledged write survives: power loss (sync), a killed process (buffered), or only a clean close (none).',
  walDir: 'A folder for logs, in which each shard gets one of its own. By default they lie with the tables.',
  maxTotalWalSize:
    'The size of the logs at which memtables are flushed. By default four times what those may hold.',
  totalWriteBufferSize: "The size of all the families' memtables together at which the largest are flushed.",
  directIo: "Whether tables are read past the system's file cache.",
  families: "Column families by name. Each inherits the shard's options.",
  writeBufferSize: 'The size at which a memtable is flushed, unless a shared limit does so first.',
  memtable: 'The structure that holds recent writes.',
  compaction: 'How tables are merged.',
  'compaction.style': 'leveled saves space, universal saves writing, and fifo deletes the oldest data.',
  'compaction.targetFileSize': 'The size of the tables that compaction writes.',
  'compaction.levelBaseSize': 'The size aimed at for the first level below level 0.',
  'compaction.dynamicLevels': 'For leveled: whether the sizes of the levels follow that of the last one.',
  'compaction.maxSize': 'For fifo: the oldest tables are deleted to stay within this size.',
  'compaction.ttl': 'For fifo: a table is deleted once it is this old. null is never.',
  compression: 'The codec for the blocks of new tables.',
  dictionarySize: "The size of each table's compression dictionary. 0 writes none.",
  blockSize: 'The size of a data block before compression.',
  bloomBitsPerKey: "The size of a table's Bloom filter. 0 writes none.",
  partitioned: "Whether a table's index and filter are written in partitions that are read on demand.",
  prefixLength: "How many of a key's first bytes are its prefix, for filters and hash memtables. 0 is none.",
  mergeOperator:
    'How merge() combines an operand with a value: a built-in operator, or a module of your own.',
  remoteLastLevel: 'Whether the coldest tables are kept in the remote, and read from there by range.',
  timestamps: 'Whether each write carries a timestamp, so that reads can ask for an earlier time.',
};

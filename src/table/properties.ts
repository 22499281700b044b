import { ByteReader } from '../bytes/byte-reader.js';
import { ByteWriter } from '../bytes/byte-writer.js';
import { Slice } from '../bytes/region.js';
import { TIME_BYTES } from '../entry.js';
import { type ShardhostError, unsupported } from '../errors.js';
import type { TableContents } from '../manifest/version-edit.js';
import { BlockBuilder } from './block-builder.js';
import { parseMetaBlock } from './block-entries.js';
import { CODECS, checkCompressionProperty } from './compression.js';
import { WRITTEN_VERSION } from './footer.js';
import type { TableFormat } from './table-format.js';
import type { TableTally } from './table-tally.js';

export const BYTEWISE_COMPARATOR = 'leveldb.BytewiseComparator';
export const TIMED_COMPARATOR = 'leveldb.BytewiseComparator.u64ts';

export const PROPERTIES_BLOCK = 'rocksdb.properties';
export const RANGE_DELETION_BLOCK = 'rocksdb.range_del';
export const DICTIONARY_BLOCK = 'rocksdb.compression_dict';
export const PARTITIONED_FILTER_BLOCK = 'partitionedfilter.rocksdb.BuiltinBloomFilter';
export const FILTER_BLOCK = 'fullfilter.rocksdb.BuiltinBloomFilter';

export interface IndexFormat {
  readonly isPartitioned: boolean;
  readonly hasFirstKeys: boolean;
  readonly hasUserKeys: boolean;
  readonly isDeltaEncoded: boolean;
  readonly timeBytes: number;
}

/** The properties that decide how a table is read. */
export interface TableProperties {
  readonly index: IndexFormat;
  /** `TIME_BYTES` if its keys have timestamps, and else 0. */
  readonly timeBytes: number;
  /** Of the garbage, the properties know only the deletes. */
  readonly contents: TableContents;
  /** 0 if unknown. */
  readonly createdMs: number;
  /** RocksDB 11 leaves out those that waited for a dictionary. A layout has a count that is never too low. */
  readonly dataBlocks: number;
  readonly dataBytes: number;
  readonly indexPartitions: number;
  /** The filter holds so many leading bytes of each key that has them. 0 if it holds no prefixes. */
  readonly prefixLength: number;
  readonly filtersWholeKeys: boolean;
  /** An ingested table: every entry has the sequence that the manifest gives the file. */
  readonly isExternal: boolean;
}

/** A metaindex or properties block. */
export function buildMetaBlock(entries: Readonly<Record<string, Uint8Array>>): Slice {
  const builder = new BlockBuilder(1);
  for (const name of Object.keys(entries).sort())
    builder.add(Slice.over(Buffer.from(name)), Slice.over(entries[name]));
  return builder.finish();
}

const PLAIN_INDEX = 0;
const PARTITIONED_INDEX = 2;
const INDEX_WITH_FIRST_KEYS = 3;

/** `createdMs` is 0 if unknown. */
export function buildProperties(counts: TableTally, format: TableFormat, createdMs: number): Slice {
  const number = (value: number): Uint8Array => new ByteWriter().varint(value).contents().copy();
  const time = (value: bigint): Uint8Array => new ByteWriter().bigUint64(value).contents().copy();
  const isPartitioned = counts.indexPartitions > 0;
  const hasFilter = counts.filterBytes > 0;
  const hasPrefixes = hasFilter && format.prefixLength > 0;
  const created = number(Math.floor(createdMs / 1000));
  return buildMetaBlock({
    'rocksdb.block.based.table.index.type': Uint8Array.of(
      isPartitioned ? PARTITIONED_INDEX : PLAIN_INDEX,
      0,
      0,
      0,
    ),
    'rocksdb.block.based.table.prefix.filtering': Buffer.from(hasPrefixes ? '1' : '0'),
    'rocksdb.block.based.table.whole.key.filtering': Buffer.from('1'),
    'rocksdb.comparator': Buffer.from(format.timestamps ? TIMED_COMPARATOR : BYTEWISE_COMPARATOR),
    'rocksdb.compression': Buffer.from(CODECS[format.compression].name),
    'rocksdb.data.size': number(counts.dataBytes),
    'rocksdb.deleted.keys': number(counts.deletions),
    'rocksdb.filter.policy': Buffer.from(hasFilter ? 'bloomfilter' : ''),
    'rocksdb.filter.size': number(counts.filterBytes),
    'rocksdb.format.version': number(WRITTEN_VERSION),
    'rocksdb.index.size': number(counts.indexBytes),
    'rocksdb.merge.operands': number(counts.merges),
    'rocksdb.num.data.blocks': number(counts.dataBlocks),
    'rocksdb.num.entries': number(counts.entries),
    'rocksdb.num.range-deletions': number(counts.rangeDeletions),
    'rocksdb.prefix.extractor.name': Buffer.from(
      hasPrefixes ? `rocksdb.FixedPrefix.${format.prefixLength}` : 'nullptr',
    ),
    'rocksdb.raw.key.size': number(counts.rawKeyBytes),
    'rocksdb.raw.value.size': number(counts.rawValueBytes),
    ...(createdMs > 0 && { 'rocksdb.creation.time': created, 'rocksdb.file.creation.time': created }),
    ...(isPartitioned && {
      'rocksdb.index.partitions': number(counts.indexPartitions),
      'rocksdb.top-level.index.size': number(counts.topIndexBytes),
    }),
    ...(format.timestamps && {
      'rocksdb.timestamp_min': time(counts.earliestTime),
      'rocksdb.timestamp_max': time(counts.latestTime),
    }),
  });
}

export function refusalOfComparator(name: string): ShardhostError {
  if (name === TIMED_COMPARATOR) return unsupported('it holds user timestamps in a family without them');
  if (name === BYTEWISE_COMPARATOR) return unsupported('it lacks timestamps in a family with them');
  return unsupported(`it is sorted by the comparator ${name}`);
}

/** Ingestion may write a sequence into a finished table and leave the checksum as it was. */
export function clearGlobalSequence(block: Slice): void {
  const field = parseMetaBlock(block).get('rocksdb.external_sst_file.global_seqno');
  if (field?.length === 8) block.region.view.setBigUint64(block.start + field.start, 0n);
}

/** Refuses a table whose properties announce something that we cannot read faithfully. */
export function parseProperties(block: Slice): TableProperties {
  const found = parseMetaBlock(block);
  const reader = (name: string): ByteReader | undefined => {
    const value = found.get(`rocksdb.${name}`);
    return value && ByteReader.over(value);
  };
  const number = (name: string): number => reader(name)?.varint() ?? 0;
  const text = (name: string): string =>
    Buffer.from(found.get(`rocksdb.${name}`)?.copy() ?? []).toString('latin1');

  const comparator = text('comparator') || BYTEWISE_COMPARATOR;
  if (comparator !== BYTEWISE_COMPARATOR && comparator !== TIMED_COMPARATOR)
    throw refusalOfComparator(comparator);
  const timeBytes = comparator === TIMED_COMPARATOR ? TIME_BYTES : 0;
  if (timeBytes > 0 && reader('user.defined.timestamps.persisted')?.varint() === 0)
    throw unsupported('its keys were stripped of their timestamps');
  checkCompressionProperty(text('compression'));
  const indexType = reader('block.based.table.index.type')?.uint32() ?? PLAIN_INDEX;
  if (indexType > INDEX_WITH_FIRST_KEYS) throw unsupported(`it has an index of type ${indexType}`);
  // The two extractors agree on every key that is at least as long as the prefix.
  const extractor = /^rocksdb\.(?:Fixed|Capped)Prefix\.(\d{1,9})$/.exec(text('prefix.extractor.name'));
  const filtersPrefixes = extractor !== null && text('block.based.table.prefix.filtering') !== '0';
  return {
    index: {
      isPartitioned: indexType === PARTITIONED_INDEX,
      hasFirstKeys: indexType === INDEX_WITH_FIRST_KEYS,
      hasUserKeys: number('index.key.is.user.key') === 1,
      isDeltaEncoded: number('index.value.is.delta.encoded') === 1,
      timeBytes,
    },
    timeBytes,
    contents: {
      entries: number('num.entries'),
      garbage: number('deleted.keys'),
      merges: number('merge.operands'),
      rangeDeletions: number('num.range-deletions'),
    },
    createdMs: 1000 * (number('file.creation.time') || number('creation.time')),
    dataBlocks: number('num.data.blocks'),
    dataBytes: number('data.size'),
    indexPartitions: number('index.partitions'),
    prefixLength: filtersPrefixes ? Number(extractor[1]) : 0,
    filtersWholeKeys: text('block.based.table.whole.key.filtering') !== '0',
    isExternal: reader('external_sst_file.version')?.uint32() === 2,
  };
}

import { ByteReader } from '../bytes/byte-reader.js';
import { ByteWriter } from '../bytes/byte-writer.js';
import { Slice } from '../bytes/region.js';
import { TIME_BYTES } from '../entry.js';
import { type ShardhostError, unsupported } from '../errors.js';
import type { TableContents } from '../manifest/version-edit.js';
import { BlockBuilder } from './block-builder.js';
import { parseMetaBlock } from './block-entries.js';
import { WRITTEN_VERSION } from './footer.js';
import { compressionName, isReadableCompression } from './stored-block.js';
import type { TableTally } from './table-tally.js';

export const BYTEWISE_COMPARATOR = 'leveldb.BytewiseComparator';
export const TIMED_COMPARATOR = 'leveldb.BytewiseComparator.u64ts';

export const PROPERTIES_BLOCK = 'rocksdb.properties';
export const RANGE_DELETION_BLOCK = 'rocksdb.range_del';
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
  readonly dataBlocks: number;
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

export function buildProperties(counts: TableTally, isCompressed: boolean, hasTimes: boolean): Slice {
  const number = (value: number): Uint8Array => new ByteWriter().varint(value).contents().copy();
  const time = (value: bigint): Uint8Array => new ByteWriter().bigUint64(value).contents().copy();
  return buildMetaBlock({
    ...(hasTimes && {
      'rocksdb.timestamp_min': time(counts.earliestTime),
      'rocksdb.timestamp_max': time(counts.latestTime),
    }),
    'rocksdb.block.based.table.index.type': new Uint8Array(4),
    'rocksdb.block.based.table.prefix.filtering': Buffer.from('0'),
    'rocksdb.block.based.table.whole.key.filtering': Buffer.from('1'),
    'rocksdb.comparator': Buffer.from(hasTimes ? TIMED_COMPARATOR : BYTEWISE_COMPARATOR),
    'rocksdb.compression': Buffer.from(isCompressed ? 'LZ4' : 'NoCompression'),
    'rocksdb.data.size': number(counts.dataBytes),
    'rocksdb.deleted.keys': number(counts.deletions),
    'rocksdb.filter.policy': Buffer.from(counts.filterBytes > 0 ? 'bloomfilter' : ''),
    'rocksdb.filter.size': number(counts.filterBytes),
    'rocksdb.format.version': number(WRITTEN_VERSION),
    'rocksdb.index.size': number(counts.indexBytes),
    'rocksdb.merge.operands': number(counts.merges),
    'rocksdb.num.data.blocks': number(counts.dataBlocks),
    'rocksdb.num.entries': number(counts.entries),
    'rocksdb.num.range-deletions': number(counts.rangeDeletions),
    'rocksdb.prefix.extractor.name': Buffer.from('nullptr'),
    'rocksdb.raw.key.size': number(counts.rawKeyBytes),
    'rocksdb.raw.value.size': number(counts.rawValueBytes),
  });
}

const PARTITIONED_INDEX = 2;
const INDEX_WITH_FIRST_KEYS = 3;
const READABLE_COMPRESSIONS = ['', 'NoCompression', 'Snappy', 'LZ4', 'LZ4HC'];
const COMPRESSION_NAMES: ReadonlyMap<string, string> = new Map([
  ['Zlib', 'zlib'],
  ['BZip2', 'bzip2'],
  ['ZSTD', 'Zstandard'],
]);

export function refusalOfComparator(name: string): ShardhostError {
  if (name === TIMED_COMPARATOR) return unsupported('it holds user timestamps in a family without them');
  if (name === BYTEWISE_COMPARATOR) return unsupported('it lacks timestamps in a family with them');
  return unsupported(`it is sorted by the comparator ${name}`);
}

/** From table version 7 the property lists the types of the blocks, in hexadecimal. */
function unreadableCompression(property: string): string | undefined {
  if (READABLE_COMPRESSIONS.includes(property)) return undefined;
  const types = /^(?:BuiltinV2)?;([0-9A-Fa-f]{0,512});/.exec(property)?.[1];
  if (types === undefined) return COMPRESSION_NAMES.get(property) ?? property;
  const type = Buffer.from(types, 'hex').find((candidate) => !isReadableCompression(candidate));
  return type === undefined ? undefined : compressionName(type);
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
  const compression = unreadableCompression(text('compression'));
  if (compression !== undefined) throw unsupported(`it is compressed with ${compression}`);
  const indexType = reader('block.based.table.index.type')?.uint32() ?? 0;
  if (indexType > INDEX_WITH_FIRST_KEYS) throw unsupported(`it has an index of type ${indexType}`);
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
    filtersWholeKeys: text('block.based.table.whole.key.filtering') !== '0',
    isExternal: reader('external_sst_file.version')?.uint32() === 2,
  };
}

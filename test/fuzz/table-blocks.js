// Finds and repairs the blocks of a table that we wrote.
import { ByteReader } from '../../dist/src/bytes/byte-reader.js';
import { maskedCrc32c } from '../../dist/src/bytes/crc32c.js';
import { Region, Slice } from '../../dist/src/bytes/region.js';
import { parseMetaBlock } from '../../dist/src/table/block-entries.js';
import { FOOTER_BYTES, readHandle } from '../../dist/src/table/footer.js';
import {
  DICTIONARY_BLOCK,
  FILTER_BLOCK,
  PARTITIONED_FILTER_BLOCK,
  PROPERTIES_BLOCK,
  parseProperties,
  RANGE_DELETION_BLOCK,
} from '../../dist/src/table/properties.js';

/** Aliases `table`. */
export function payloadOf(table, { offset, size }) {
  return table.subarray(offset, offset + size);
}

export function blocksOf(table) {
  const footer = ByteReader.over(Slice.over(table.subarray(1 - FOOTER_BYTES)));
  const [metaindex, index] = [readHandle(footer), readHandle(footer)];
  const handlesIn = (block) =>
    new Map(
      [...parseMetaBlock(Slice.over(payloadOf(table, block)))].map(([name, value]) => [
        name,
        readHandle(ByteReader.over(value)),
      ]),
    );
  const named = handlesIn(metaindex);
  const listedIn = (block) => [...handlesIn(block).values()];
  const properties = named.get(PROPERTIES_BLOCK);
  const { isPartitioned } = parseProperties(Slice.over(payloadOf(table, properties))).index;
  const filterList = named.get(PARTITIONED_FILTER_BLOCK);
  return {
    metaindex,
    index,
    properties,
    data: isPartitioned ? listedIn(index).flatMap(listedIn) : listedIn(index),
    filter: filterList ?? named.get(FILTER_BLOCK),
    indexPartitions: isPartitioned ? listedIn(index) : [],
    filterPartitions: filterList ? listedIn(filterList) : [],
    dictionary: named.get(DICTIONARY_BLOCK),
    rangeDeletions: named.get(RANGE_DELETION_BLOCK),
  };
}

export function repairBlock(table, { offset, size }) {
  table.writeUInt32LE(maskedCrc32c(Region.over(table), offset, size + 1), offset + size + 1);
}

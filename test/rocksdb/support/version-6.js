// Neither tool writes table version 6: 7.8 predates it, and rocksdb-js has no option for it.
// It differs from version 7 in one property, so we derive it, and RocksDB 11 vouches for the result.
import { readFileSync, writeFileSync } from 'node:fs';
import { ByteReader } from '../../../dist/src/bytes/byte-reader.js';
import { ByteWriter } from '../../../dist/src/bytes/byte-writer.js';
import { Region, Slice } from '../../../dist/src/bytes/region.js';
import { Kernels } from '../../../dist/src/kernels/kernels.js';
import { BlockBuilder } from '../../../dist/src/table/block-builder.js';
import { parseMetaBlock } from '../../../dist/src/table/block-entries.js';
import { FOOTER_BYTES, parseFooter, readHandle, writeHandle } from '../../../dist/src/table/footer.js';
import { checksumOf, TRAILER_BYTES } from '../../../dist/src/table/stored-block.js';

const kernels = new Kernels();
const VERSION_AT = 41;
const FOOTER_CHECKSUM_AT = 5;
const METAINDEX_SIZE_AT = 13;

export const versionOf = (path) => readFileSync(path).subarray(-FOOTER_BYTES).readUInt32LE(VERSION_AT);

function build(entries, restartInterval) {
  const builder = new BlockBuilder(restartInterval);
  for (const [name, value] of entries) builder.add(Slice.over(Buffer.from(name)), value);
  return builder.finish().copy();
}

/** For a table compressed with LZ4. It keeps its size, which the manifest records. */
export function convertToVersion6(path) {
  const table = readFileSync(path);
  const footerAt = table.length - FOOTER_BYTES;
  const footer = table.subarray(footerAt);
  const { checksums, metaindex } = parseFooter(Slice.over(footer), footerAt, kernels);
  const checksum = (offset, size) => checksumOf(Region.over(table), offset, size, offset, checksums, kernels);
  const parse = ({ offset, size }) => parseMetaBlock(Slice.over(table.subarray(offset, offset + size)));
  const place = (block, offset) => {
    table.set([...block, 0], offset);
    table.writeUInt32LE(checksum(offset, block.length + 1), offset + block.length + 1);
    return { offset, size: block.length };
  };

  const blocks = parse(metaindex);
  const old = readHandle(ByteReader.over(blocks.get('rocksdb.properties')));
  const properties = parse(old)
    .set('rocksdb.compression', Slice.over(Buffer.from('LZ4')))
    .set('rocksdb.format.version', Slice.over(Buffer.from([6])));
  const placed = place(build(properties, properties.size), old.offset);
  const newMetaindex = build(
    blocks.set('rocksdb.properties', writeHandle(new ByteWriter(), placed).contents()),
    1,
  );
  place(newMetaindex, footerAt - TRAILER_BYTES - newMetaindex.length);
  footer.writeUInt32LE(newMetaindex.length, METAINDEX_SIZE_AT);
  footer.writeUInt32LE(6, VERSION_AT);
  footer.writeUInt32LE(checksum(footerAt, FOOTER_BYTES), FOOTER_CHECKSUM_AT);
  writeFileSync(path, table);
}

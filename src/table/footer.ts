import { ByteReader } from '../bytes/byte-reader.js';
import type { ByteWriter } from '../bytes/byte-writer.js';
import type { Slice } from '../bytes/region.js';
import { corruption, unsupported } from '../errors.js';
import type { Kernels } from '../kernels/kernels.js';
import { type BlockHandle, type Checksums, CRC32C, checksumOf, TRAILER_BYTES } from './stored-block.js';

// The last 53 bytes of a table.
//
//   versions 2 to 5   u8 checksum type ‖ metaindex handle ‖ index handle ‖ zeros
//   versions 6 and 7  u8 checksum type ‖ 3e 00 7a 00 ‖ u32 footer checksum ‖ u32 checksum base
//                     ‖ u32 metaindex size ‖ 24 reserved bytes
//   then, at 41       u32 version ‖ u64 magic

export const FOOTER_BYTES = 53;
export const WRITTEN_VERSION = 5;
const VERSION_AT = 41;
const MAGIC = Buffer.from('f7cff485b741e288', 'hex');
const EXTENDED_MAGIC = 0x007a003e;
const OTHER_FORMATS: ReadonlyMap<string, string> = new Map([
  ['57fb808b247547db', 'a LevelDB table'],
  ['b8138f7aeb18344f', 'a PlainTable'],
  ['6495bf6396224282', 'a PlainTable'],
]);

export interface Footer {
  readonly checksums: Checksums;
  readonly metaindex: BlockHandle;
  /** From version 6, the metaindex has it. */
  readonly index: BlockHandle | undefined;
}

export function readHandle(reader: ByteReader): BlockHandle {
  return { offset: reader.varint(), size: reader.varint() };
}

export function writeHandle(out: ByteWriter, handle: BlockHandle): ByteWriter {
  return out.varint(handle.offset).varint(handle.size);
}

export function writeFooter(out: ByteWriter, metaindex: BlockHandle, index: BlockHandle): void {
  const start = out.length;
  writeHandle(writeHandle(out.uint8(CRC32C), metaindex), index);
  while (out.length < start + VERSION_AT) out.uint8(0);
  out.uint32(WRITTEN_VERSION).bytes(MAGIC);
}

/** Overwrites part of `footer`. */
export function parseFooter(footer: Slice, offset: number, kernels: Kernels): Footer {
  const { view, bytes } = footer.region;
  const magic = bytes.subarray(footer.start + VERSION_AT + 4, footer.start + FOOTER_BYTES);
  if (!magic.equals(MAGIC)) {
    const format = OTHER_FORMATS.get(magic.toString('hex'));
    throw format ? unsupported(`it is ${format}`) : corruption('it does not end in a table footer');
  }
  const version = view.getUint32(footer.start + VERSION_AT, true);
  if (version < 2 || version > 7) throw unsupported(`it has the table format version ${version}`);

  const reader = new ByteReader().reset(footer.region, footer.start, footer.start + VERSION_AT);
  const type = reader.uint8();
  if (version <= WRITTEN_VERSION) {
    return { checksums: { type, base: 0 }, metaindex: readHandle(reader), index: readHandle(reader) };
  }
  if (reader.uint32() !== EXTENDED_MAGIC) throw corruption('its footer is damaged');
  const stored = reader.uint32();
  view.setUint32(reader.position - 4, 0, true);
  const checksums = { type, base: reader.uint32() };
  const size = reader.uint32();
  if (checksumOf(footer.region, footer.start, FOOTER_BYTES, offset, checksums, kernels) !== stored) {
    throw corruption('its footer has a wrong checksum');
  }
  return { checksums, metaindex: { offset: offset - TRAILER_BYTES - size, size }, index: undefined };
}

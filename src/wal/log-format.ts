// The framing of write-ahead logs and manifests. A file is a run of 32 KiB blocks. A record is cut
// into fragments that never cross a block:
//
//   u32 masked CRC32C, from the type on ‖ u16 payload length ‖ u8 type ‖ payload
//
// A block's last bytes are zeros if no header fits there. RocksDB's recyclable fragments, which we
// read but never write, have the low 32 bits of the log's number after the type.

export const LOG_BLOCK_BYTES = 32 * 1024;
export const HEADER_BYTES = 7;
export const RECYCLABLE_HEADER_BYTES = 11;
export const LENGTH_AT = 4;
export const TYPE_AT = 6;

export const FULL = 1;
export const FIRST = 2;
export const MIDDLE = 3;
export const LAST = 4;

/** Not a write batch: `u32 family ‖ u16 timestamp size` for each family with timestamps. It is never cut. */
export const TIMESTAMP_SIZES = 10;

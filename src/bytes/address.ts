// An address names a place in a list of shared segments, in one 32-bit word:
//
//   segment index (12 bits) ‖ offset ÷ 16 (20 bits)
//
// No allocation starts at offset 0, so 0 can stand for "none".

export const ADDRESS_UNIT_BYTES = 16;
export const SEGMENT_BYTES = 16 * 1024 * 1024;
export const MAX_SEGMENTS = 4096;

export function addressOf(segment: number, offset: number): number {
  return (segment << 20) | (offset >>> 4);
}

export function segmentOf(address: number): number {
  return address >>> 20;
}

export function offsetOf(address: number): number {
  return (address & 0xfffff) << 4;
}

/** The address `bytes` further on in the same segment. `bytes` is a multiple of the unit. */
export function advance(address: number, bytes: number): number {
  return (address + (bytes >> 4)) | 0;
}

export function roundUp(value: number, powerOfTwo: number): number {
  return (value + powerOfTwo - 1) & -powerOfTwo;
}

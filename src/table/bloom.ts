import { ByteWriter } from '../bytes/byte-writer.js';
import type { Slice } from '../bytes/region.js';
import type { Kernels } from '../kernels/kernels.js';

// RocksDB's version 5 Bloom filter:   64-byte lines ‖ ff 00 ‖ u8 probes ‖ 00 00
// The low half of a key's hash picks a line, and the high half the bits in it.

export const LINE_BYTES = 64;
const METADATA_BYTES = 5;
const MAX_PROBES = 30;
const GOLDEN_RATIO = 0x9e3779b9;

export interface BloomShape {
  readonly lines: number;
  readonly probes: number;
}

/** ⌊hash × lines ÷ 2³²⌋, in halves where the product could pass 2⁵³. */
export function lineOf(hashLow: number, lines: number): number {
  if (lines <= 2 ** 21) return ((hashLow >>> 0) * lines * 2 ** -32) | 0;
  const carried = Math.floor(((hashLow & 0xffff) * lines) / 0x10000);
  return Math.floor(((hashLow >>> 16) * lines + carried) / 0x10000) | 0;
}

export function lineMayContain(view: DataView, lineStart: number, hashHigh: number, probes: number): boolean {
  let hash = hashHigh;
  for (let probe = 0; probe < probes; probe++) {
    const bit = hash >>> 23;
    if ((view.getUint8(lineStart + (bit >>> 3)) & (1 << (bit & 7))) === 0) return false;
    hash = Math.imul(hash, GOLDEN_RATIO);
  }
  return true;
}

/** `undefined` for any other kind of filter, which is then not consulted. */
export function bloomShapeOf(filter: Slice): BloomShape | undefined {
  const bits = filter.length - METADATA_BYTES;
  if (bits <= 0 || bits % LINE_BYTES !== 0) return undefined;
  const view = filter.region.view;
  const at = filter.start + bits;
  const probes = view.getUint8(at + 2);
  const isBloom = view.getUint16(at) === 0xff00 && view.getUint16(at + 3) === 0;
  return isBloom && probes >= 1 && probes <= MAX_PROBES ? { lines: bits / LINE_BYTES, probes } : undefined;
}

/** For a filter that is at hand whole. */
export function filterMayContain(filter: Slice, hashLow: number, hashHigh: number): boolean {
  const shape = bloomShapeOf(filter);
  if (shape === undefined) return true;
  const lineStart = filter.start + lineOf(hashLow, shape.lines) * LINE_BYTES;
  return lineMayContain(filter.region.view, lineStart, hashHigh, shape.probes);
}

export class BloomBuilder {
  private readonly hashes = new ByteWriter();

  constructor(
    private readonly bitsPerKey: number,
    private readonly kernels: Kernels,
  ) {}

  /** Of hashes since the last `finish`. */
  get count(): number {
    return this.hashes.length / 8;
  }

  add(key: Slice): void {
    this.kernels.hashKey(key.region.view, key.start, key.length);
    const at = this.hashes.extend(8);
    this.hashes.region.view.setInt32(at, this.kernels.hashLow, true);
    this.hashes.region.view.setInt32(at + 4, this.kernels.hashHigh, true);
  }

  /** Builds the filter in `out`, and starts afresh. */
  finish(out: ByteWriter): Slice {
    const lines = Math.max(1, Math.ceil((this.count * this.bitsPerKey) / (8 * LINE_BYTES)));
    // Confining a key to one line makes fewer probes best than the textbook ln 2 per bit.
    const probes = Math.max(1, Math.min(12, Math.round(this.bitsPerKey * 0.58)));
    out.reset().extend(lines * LINE_BYTES);
    this.setBits(out.region.bytes.fill(0, 0, out.length), lines, probes);
    this.hashes.length = 0;
    return out.uint8(0xff).uint8(0).uint8(probes).uint8(0).uint8(0).contents();
  }

  /** By itself, since V8 would compile the loop before it had seen the code after it, every time. */
  private setBits(bits: Buffer, lines: number, probes: number): void {
    const hashes = this.hashes.region.view;
    for (let at = 0; at < this.hashes.length; at += 8) {
      const lineStart = lineOf(hashes.getInt32(at, true), lines) * LINE_BYTES;
      let hash = hashes.getInt32(at + 4, true);
      for (let probe = 0; probe < probes; probe++) {
        bits[lineStart + (hash >>> 26)] |= 1 << ((hash >>> 23) & 7);
        hash = Math.imul(hash, GOLDEN_RATIO);
      }
    }
  }
}

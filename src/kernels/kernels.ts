import type { Region, Slice } from '../bytes/region.js';
import { Zlib } from '../codecs/zlib.js';
import { Zstd } from '../codecs/zstd.js';
import { ShardhostError } from '../errors.js';
import { LZ4_WINDOW_BYTES, loadKernelModule, Workspace } from './workspace.js';

export type ChecksumKind = 'xxh3' | 'xxh32' | 'xxh64';

const RESIDENT_BYTES = 256 * 1024;
const SPARE_BYTES = 4 * 1024 * 1024;
/** Three areas of this size still have addresses below 2³¹. */
export const MAX_BLOCK_BYTES: number = 640 * 1024 * 1024;

/** The most output that one byte of input can stand for. */
const LZ4_MAX_RATIO = 255;
const SNAPPY_MAX_RATIO = 22;
const SNAPPY_MAX_PREFIX_BYTES = 5;

/**
 * Hashes and block codecs, in WebAssembly. Make one for each thread.
 *
 * A returned slice is borrowed until the next call that compresses, expands or asks for scratch,
 * and may be the input of that call. `checksum` and `hashKey` leave it alone.
 */
export class Kernels {
  /** The halves of the last `hashKey`, as signed 32-bit integers. */
  hashLow = 0;
  hashHigh = 0;

  /** These load their libraries when they are first called. */
  readonly zlib: Zlib = new Zlib();
  readonly zstd: Zstd = new Zstd();

  private readonly module = loadKernelModule();
  private readonly resident = new Workspace(this.module, RESIDENT_BYTES);
  private readonly hashHighAddress = this.resident.functions.xxph3HighAddress();
  private spare: WeakRef<Workspace> | undefined = undefined;

  /** XXPH3, the hash of RocksDB's Bloom filters. */
  hashKey(view: DataView, start: number, length: number): void {
    const workspace = this.workspaceFor(length);
    if (length > 8 && length <= 16) {
      const end = start + length;
      this.hashLow = workspace.functions.xxph3OfWords(
        view.getInt32(start, true),
        view.getInt32(start + 4, true),
        view.getInt32(end - 8, true),
        view.getInt32(end - 4, true),
        length,
      );
    } else {
      this.hashLow = workspace.functions.xxph3(workspace.placeKey(view, start, length), length);
    }
    this.hashHigh = workspace.region.view.getInt32(this.hashHighAddress, true);
  }

  /** The low 32 bits of the standard hash with seed 0, unsigned. */
  checksum(kind: ChecksumKind, from: Region, start: number, length: number): number {
    const workspace = this.workspaceFor(length);
    return workspace.functions[kind](workspace.place(from, start, length), length) >>> 0;
  }

  /** A raw LZ4 block, without a size prefix. It may be longer than the input. */
  compressLz4(from: Region, start: number, length: number, dictionary?: Slice): Slice {
    const workspace = this.workspaceFor(length);
    if (dictionary !== undefined) return workspace.compressLz4After(dictionary, from, start, length);
    const input = workspace.place(from, start, length);
    return workspace.output(workspace.functions.compressLz4(input, length, workspace.outputStart));
  }

  /** Snappy's elements, without the length prefix. They may be longer than the input. */
  compressSnappy(from: Region, start: number, length: number): Slice {
    const workspace = this.workspaceFor(length);
    const input = workspace.place(from, start, length);
    return workspace.output(workspace.functions.compressSnappy(input, length, workspace.outputStart));
  }

  /** `undefined` unless the block is well formed and holds exactly `expandedLength` bytes. */
  expandLz4(
    from: Region,
    start: number,
    length: number,
    expandedLength: number,
    dictionary?: Slice,
  ): Slice | undefined {
    if (!isPossible(length, expandedLength, LZ4_MAX_RATIO)) return undefined;
    const history = dictionary === undefined ? 0 : Math.min(dictionary.length, LZ4_WINDOW_BYTES);
    if (
      expandedLength > RESIDENT_BYTES &&
      !this.measure('measureLz4', from, start, length, expandedLength, history)
    ) {
      return undefined;
    }
    const workspace = this.workspaceFor(Math.max(length, expandedLength));
    const input = workspace.place(from, start, length);
    if (dictionary !== undefined) workspace.placeHistory(dictionary, history);
    const isValid = workspace.functions.expandLz4(
      input,
      length,
      workspace.outputStart,
      expandedLength,
      history,
    );
    return isValid ? workspace.output(expandedLength) : undefined;
  }

  /** Raw Snappy, with its length prefix. `undefined` if it is malformed. */
  expandSnappy(from: Region, start: number, length: number): Slice | undefined {
    let expandedLength = 0;
    for (let index = 0; index < Math.min(length, SNAPPY_MAX_PREFIX_BYTES); index++) {
      const byte = from.view.getUint8(start + index);
      expandedLength += (byte & 0x7f) * 2 ** (7 * index);
      if (byte < 0x80)
        return this.expandSnappyBody(from, start + index + 1, length - index - 1, expandedLength);
    }
    return undefined;
  }

  /** A place to read a block into. Up to 4 MiB, the other methods then use it without a copy. */
  scratch(length: number): Slice {
    return this.workspaceFor(length).scratch(length);
  }

  private expandSnappyBody(
    from: Region,
    start: number,
    length: number,
    expandedLength: number,
  ): Slice | undefined {
    if (!isPossible(length, expandedLength, SNAPPY_MAX_RATIO)) return undefined;
    if (
      expandedLength > RESIDENT_BYTES &&
      !this.measure('measureSnappy', from, start, length, expandedLength)
    ) {
      return undefined;
    }
    const workspace = this.workspaceFor(Math.max(length, expandedLength));
    const input = workspace.place(from, start, length);
    const isValid = workspace.functions.expandSnappy(input, length, workspace.outputStart, expandedLength);
    return isValid ? workspace.output(expandedLength) : undefined;
  }

  /** A dry pass, so that a damaged length never gets memory. */
  private measure(
    kernel: 'measureLz4' | 'measureSnappy',
    from: Region,
    start: number,
    length: number,
    expandedLength: number,
    history = 0,
  ): boolean {
    const workspace = this.workspaceFor(length);
    return (
      workspace.functions[kernel](workspace.place(from, start, length), length, expandedLength, history) !== 0
    );
  }

  private workspaceFor(length: number): Workspace {
    return length <= RESIDENT_BYTES ? this.resident : this.temporaryWorkspace(length);
  }

  /** Nothing here holds it strongly, so its memory goes back once the caller drops the slice. */
  private temporaryWorkspace(length: number): Workspace {
    if (length > MAX_BLOCK_BYTES) {
      throw new ShardhostError(
        'TOO_LARGE',
        `A block of ${length} bytes is over the limit of ${MAX_BLOCK_BYTES}`,
      );
    }
    if (length > SPARE_BYTES) return new Workspace(this.module, length);
    let spare = this.spare?.deref();
    if (spare === undefined) {
      spare = new Workspace(this.module, SPARE_BYTES);
      this.spare = new WeakRef(spare);
    }
    return spare;
  }
}

function isPossible(length: number, expandedLength: number, maxRatio: number): boolean {
  return (
    length <= MAX_BLOCK_BYTES &&
    expandedLength >= 0 &&
    expandedLength <= Math.min(length * maxRatio, MAX_BLOCK_BYTES)
  );
}

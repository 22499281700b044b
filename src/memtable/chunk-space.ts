import { ADDRESS_UNIT_BYTES, advance, offsetOf, roundUp, segmentOf } from '../bytes/address.js';
import { copyBytes, type Region, type Slice } from '../bytes/region.js';
import type { ChunkSource } from '../environment.js';
import { PIECE_BYTES_AT, PIECE_LENGTH_AT } from './node.js';

/** Chunks grow with the memtable, so that a shard with one key holds one small chunk. */
export const SMALLEST_CHUNK_BYTES = 960;
const LARGEST_CHUNK_BYTES = 32 * 1024 - 64;
const SMALLEST_PIECE_BYTES = 256;
/** A smaller memtable fits the processor's cache as it is. */
const PACK_FROM_BYTES = 128 * 1024;

/** The unused end of a chunk. */
class Lane {
  free = 0;
  freeBytes = 0;

  copy(from: Lane): void {
    this.free = from.free;
    this.freeBytes = from.freeBytes;
  }
}

/** The memory of one memtable. Whatever takes some gets an address, or 0 if there is none to be had. */
export class ChunkSpace {
  bytes = 0;
  isSealed = false;

  private readonly chunks: number[] = [];
  private readonly bulk = new Lane();
  private readonly packed = new Lane();
  private markedChunks = 0;
  private readonly markedBulk = new Lane();
  private readonly markedPacked = new Lane();

  constructor(private readonly source: ChunkSource) {}

  get packs(): boolean {
    return this.bytes >= PACK_FROM_BYTES;
  }

  take(bytes: number): number {
    return this.takeFrom(this.bulk, bytes);
  }

  /** For what searches pass through, which stays in the processor's cache if it lies together. */
  takePacked(bytes: number): number {
    return this.takeFrom(this.packs ? this.packed : this.bulk, bytes);
  }

  /** Clears what was just taken, and passes its address on. */
  zeroed(address: number, bytes: number): number {
    if (address === 0) return 0;
    const view = this.source.segments[segmentOf(address)].view;
    for (let at = 0; at < bytes; at += 4) view.setInt32(offsetOf(address) + at, 0, true);
    return address;
  }

  /** Copies a value into pieces, and writes the first one's address at `linkAt`. */
  storePieces(value: Slice, linkRegion: Region, linkAt: number): boolean {
    let previous = linkRegion;
    let previousAt = linkAt;
    for (let done = 0; done < value.length; ) {
      const wanted = PIECE_BYTES_AT + value.length - done;
      const least = Math.min(wanted, SMALLEST_PIECE_BYTES);
      if (this.bulk.freeBytes < least && !this.addChunk(this.bulk, least, wanted)) return false;
      const length = Math.min(wanted, this.bulk.freeBytes) - PIECE_BYTES_AT;
      const piece = this.take(PIECE_BYTES_AT + length);
      previous.view.setInt32(previousAt, piece, true);
      previous = this.source.segments[segmentOf(piece)];
      previousAt = offsetOf(piece);
      previous.view.setInt32(previousAt, 0, true);
      previous.view.setUint32(previousAt + PIECE_LENGTH_AT, length, true);
      copyBytes(value.region, value.start + done, length, previous, previousAt + PIECE_BYTES_AT);
      done += length;
    }
    return true;
  }

  setMark(): void {
    this.markedChunks = this.chunks.length;
    this.markedBulk.copy(this.bulk);
    this.markedPacked.copy(this.packed);
  }

  /** Gives back all that was taken since the mark. */
  undo(): void {
    this.freeChunksFrom(this.markedChunks);
    this.bulk.copy(this.markedBulk);
    this.packed.copy(this.markedPacked);
  }

  seal(): void {
    this.isSealed = true;
    this.source.retire(this.bytes);
  }

  release(): void {
    this.freeChunksFrom(0);
  }

  /** The segments that hold its chunks, by index. */
  usedSegments(): Map<number, ArrayBufferLike> {
    const used = new Map<number, ArrayBufferLike>();
    for (const chunk of this.chunks)
      used.set(segmentOf(chunk), this.source.segments[segmentOf(chunk)].memory);
    return used;
  }

  private takeFrom(lane: Lane, bytes: number): number {
    const size = roundUp(bytes, ADDRESS_UNIT_BYTES);
    if (size > lane.freeBytes && !this.addChunk(lane, size, size)) return 0;
    const address = lane.free;
    lane.free = advance(address, size);
    lane.freeBytes -= size;
    return address;
  }

  private addChunk(lane: Lane, leastBytes: number, wantedBytes: number): boolean {
    const inProportion = Math.max(SMALLEST_CHUNK_BYTES, this.bytes / 4, wantedBytes);
    const preferred = Math.max(leastBytes, Math.min(LARGEST_CHUNK_BYTES, inProportion) | 0);
    const chunk = this.source.allocate(leastBytes, preferred);
    if (chunk === 0) return false;
    this.chunks.push(chunk);
    lane.free = chunk;
    lane.freeBytes = this.source.sizeOf(chunk);
    this.bytes += lane.freeBytes;
    return true;
  }

  private freeChunksFrom(first: number): void {
    while (this.chunks.length > first) {
      const chunk = this.chunks.pop() as number;
      const size = this.source.sizeOf(chunk);
      if (!this.isSealed) this.source.retire(size);
      this.bytes -= size;
      this.source.free(chunk);
    }
  }
}

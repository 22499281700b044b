import { MAX_SEGMENTS, roundUp, SEGMENT_BYTES } from '../../src/bytes/address.js';

/** Room for the longest key. */
const MIN_SEGMENT_BYTES = 256 * 1024;
/**
 * Beyond 32 MiB, glibc always maps fresh pages, which take no memory until they are touched and go
 * back to the system when freed. It may serve anything smaller from its heap, zeroing all of it.
 */
const MAPPED_BYTES = 33 * 1024 * 1024;
/** A smaller gain is not worth one of the addresses. */
const MIN_FITTED_BYTES = 64 * 1024;

/** A part of the arena: the first `bytes` of `memory`. */
export interface Segment {
  readonly memory: SharedArrayBuffer;
  readonly bytes: number;
}

/** Adds segments until they hold `bytes` in all. */
export function growSegments(existing: readonly Segment[], bytes: number): Segment[] {
  const segments = [...existing];
  let missing = bytes - totalBytes(segments);
  for (; missing > 0 && segments.length < MAX_SEGMENTS; missing -= SEGMENT_BYTES) {
    // Later growth takes whole segments, so that many small steps do not use up the addresses.
    const wanted =
      existing.length > 0 ? SEGMENT_BYTES : Math.min(Math.max(missing, MIN_SEGMENT_BYTES), SEGMENT_BYTES);
    segments.push({ memory: new SharedArrayBuffer(MAPPED_BYTES), bytes: roundUp(wanted, 64) });
  }
  return segments;
}

/** Adds segments as long as they hold at most `bytes` in all, so that holes cannot take memory beyond that. */
export function fitSegments(existing: readonly Segment[], bytes: number): Segment[] {
  const segments = [...existing];
  let room = bytes - totalBytes(segments);
  for (; room >= MIN_FITTED_BYTES && segments.length < MAX_SEGMENTS; room -= SEGMENT_BYTES) {
    const fitting = Math.min(room - (room % 64), SEGMENT_BYTES);
    segments.push({ memory: new SharedArrayBuffer(MAPPED_BYTES), bytes: fitting });
  }
  return segments;
}

function totalBytes(segments: readonly Segment[]): number {
  return segments.reduce((sum, segment) => sum + segment.bytes, 0);
}

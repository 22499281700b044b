import { ByteWriter } from '../bytes/byte-writer.js';
import { compareSlices, type Slice } from '../bytes/region.js';
import { PUT } from '../entry.js';
import { corruption } from '../errors.js';
import type { Family } from '../family.js';
import { MemtableCursor } from '../memtable/memtable-cursor.js';
import type { CacheUse } from '../table/table.js';
import { MergeCursor } from './merge-cursor.js';
import type { Reader } from './reader.js';
import { RunCursor } from './run-cursor.js';

/** One page of a scan over the keys from `lower` up to, but not including, `upper`. */
export interface ScanRequest {
  readonly lower: Slice;
  readonly upper: Slice | undefined;
  readonly reverse: boolean;
  readonly sequence: number;
  readonly maxEntries: number;
  /** The page ends with the entry that reaches this size. */
  readonly maxBytes: number;
  readonly keys: boolean;
  readonly values: boolean;
  readonly fillCache: boolean;
  /** The page carries on where the last one ended. */
  readonly isResumed: boolean;
}

/** A page ends after so many keys even if all were deleted, so that other shards get their turn. */
const MAX_KEYS_PER_PAGE = 4096;
/** Past so many versions of one key, seeking is faster than stepping. */
const MAX_VERSION_STEPS = 16;

/**
 * Range reads. Between pages a scan is only a sequence and a key, so an open iterator holds no
 * memtable, block or file. One scanner serves all the engines of a thread.
 */
export class Scanner {
  private readonly use: CacheUse = { fill: true, isReuse: true };
  private readonly merged = new MergeCursor();
  private readonly memtableCursors: MemtableCursor[] = [];
  private readonly runCursors: RunCursor[] = [];
  private readonly current = new ByteWriter();

  constructor(private readonly reader: Reader) {}

  /**
   * Appends each entry to `out` as a sized key and a sized value, whichever were asked for. Returns
   * the next page's `lower`, or its `upper` in reverse, borrowed until the next scan. Returns
   * `undefined` at the end of the range.
   */
  scan(family: Family, request: ScanRequest, out: ByteWriter): Slice | undefined {
    try {
      this.open(family);
      this.use.fill = request.fillCache;
      this.use.isReuse = !request.isResumed;
      if (request.reverse) this.merged.seekBefore(request.upper);
      else this.merged.seek(request.lower);
      this.use.isReuse = true;
      return this.fillPage(family, request, out);
    } finally {
      this.merged.close();
    }
  }

  private open({ active, sealed, tree }: Family): void {
    [...sealed, active].forEach((memtable, index) => {
      this.memtableCursors[index] ??= new MemtableCursor();
      if (memtable !== undefined) this.merged.add(this.memtableCursors[index].open(memtable));
    });
    tree.runs.forEach((run, index) => {
      this.runCursors[index] ??= new RunCursor(this.use, undefined);
      this.merged.add(this.runCursors[index].open(run));
    });
  }

  private fillPage(family: Family, request: ScanRequest, out: ByteWriter): Slice | undefined {
    const { merged, current } = this;
    const { lower, upper, reverse } = request;
    const endLength = out.length + request.maxBytes;
    let entries = 0;
    for (let keys = 1; merged.valid; keys++) {
      if (reverse ? compareSlices(merged.key, lower) < 0 : upper && compareSlices(merged.key, upper) >= 0)
        break;
      current.length = 0;
      const key = current.slice(merged.key).contents();
      const isFound = reverse
        ? this.takeBackward(family, key, request, out)
        : this.takeForward(key, request, out);
      if (isFound) entries++;
      if (entries >= request.maxEntries || out.length >= endLength || keys >= MAX_KEYS_PER_PAGE) {
        // The next page would begin no further on than this one, and the scan would never end.
        if (reverse ? upper && compareSlices(key, upper) >= 0 : compareSlices(key, lower) < 0)
          throw corruption('one of its tables has its keys out of order');
        return reverse ? key : this.afterCurrent();
      }
      if (!reverse) this.skipForward(key);
    }
    return undefined;
  }

  private isAt(key: Slice): boolean {
    return this.merged.valid && compareSlices(this.merged.key, key) === 0;
  }

  /** The first key that sorts after the current one. */
  private afterCurrent(): Slice {
    return this.current.uint8(0).contents();
  }

  private takeForward(key: Slice, request: ScanRequest, out: ByteWriter): boolean {
    const merged = this.merged;
    while (merged.sequence > request.sequence) {
      merged.next();
      if (!this.isAt(key)) return false;
    }
    return merged.type === PUT && emit(key, request.values ? merged.value() : undefined, request, out);
  }

  private skipForward(key: Slice): void {
    for (let steps = 0; this.isAt(key); steps++) {
      if (steps === MAX_VERSION_STEPS) {
        this.merged.seek(this.afterCurrent());
        return;
      }
      this.merged.next();
    }
  }

  /** Versions come oldest first, so each visible one replaces the last. */
  private takeBackward(family: Family, key: Slice, request: ScanRequest, out: ByteWriter): boolean {
    const merged = this.merged;
    const start = out.length;
    let isFound = false;
    for (let steps = 0; this.isAt(key); steps++) {
      if (steps === MAX_VERSION_STEPS) {
        out.length = start;
        merged.seekBefore(key);
        return this.takeByLookup(family, key, request, out);
      }
      if (merged.sequence <= request.sequence) {
        out.length = start;
        isFound = merged.type === PUT && emit(key, request.values ? merged.value() : undefined, request, out);
      }
      merged.previous();
    }
    return isFound;
  }

  private takeByLookup(family: Family, key: Slice, request: ScanRequest, out: ByteWriter): boolean {
    try {
      const value = this.reader.get(family, key, request.sequence, request.fillCache);
      return value !== undefined && emit(key, request.values ? value : undefined, request, out);
    } finally {
      this.reader.finish();
    }
  }
}

function emit(key: Slice, value: Slice | undefined, request: ScanRequest, out: ByteWriter): true {
  if (request.keys) out.varint(key.length).slice(key);
  if (value !== undefined) out.varint(value.length).slice(value);
  return true;
}

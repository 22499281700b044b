import { ByteWriter } from '../bytes/byte-writer.js';
import { compareSlices, type Slice } from '../bytes/region.js';
import { MERGE, PUT } from '../entry.js';
import { corruption } from '../errors.js';
import type { Family } from '../family.js';
import { findTable } from '../key-range.js';
import { MemtableCursor } from '../memtable/memtable-cursor.js';
import type { RangeTombstone } from '../range-tombstones.js';
import { RangeMiss } from '../table/remote-table-file.js';
import type { CacheUse, Table } from '../table/table.js';
import { Coverage } from './coverage.js';
import { KeyResolver } from './key-resolver.js';
import { MergeCursor } from './merge-cursor.js';
import type { Reader } from './reader.js';
import { RunCursor } from './run-cursor.js';
import { sharedPrefix } from './shared-prefix.js';
import type { View } from './view.js';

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
  private readonly use: CacheUse = { fill: true, isReuse: true, isPointRead: false };
  private readonly merged = new MergeCursor();
  private readonly memtableCursors: MemtableCursor[] = [];
  private readonly runCursors: RunCursor[] = [];
  private readonly current = new ByteWriter();
  /** How many keys the page has come to, and of the last, its length and its place in the page. */
  private keys = 0;
  private keyLength = 0;
  private keyAt = 0;
  private readonly coverage = new Coverage();
  private readonly resolver = new KeyResolver();

  constructor(private readonly reader: Reader) {}

  /**
   * Appends each entry to `out` as a sized key and a sized value, whichever were asked for. Returns
   * the next page's `lower`, or its `upper` in reverse, borrowed until the next scan. Returns
   * `undefined` at the end of the range.
   */
  scan(view: View, request: ScanRequest, out: ByteWriter): Slice | undefined {
    try {
      this.keys = 0;
      this.use.fill = request.fillCache;
      this.open(view, request);
      this.use.isReuse = !request.isResumed;
      if (request.reverse) this.merged.seekBefore(request.upper);
      else this.merged.seek(request.lower);
      this.use.isReuse = true;
      return this.fillPage(view, request, out);
    } catch (error) {
      // The page ends before the key that needs the remote, so that no page needs many fetches.
      if (!(error instanceof RangeMiss) || this.keys < 2) throw error;
      out.length = this.keyAt;
      this.current.length = this.keyLength;
      return request.reverse ? this.afterCurrent() : this.current.contents();
    } finally {
      this.merged.close();
      this.resolver.end();
    }
  }

  /** Does a slice of the ordering that the scan would wait for. Returns whether there is none left. */
  prepare({ family }: View, request: ScanRequest): boolean {
    const prefix = prefixOf(family, request);
    return family
      .memtablesUnder(undefined)
      .every(
        (memtable) =>
          (prefix !== undefined && memtable.buckets?.holdsTogether(prefix)) || memtable.orderSome(),
      );
  }

  /** Adds the sources newest first, as `Coverage` counts them. */
  private open({ family, overlay }: View, request: ScanRequest): void {
    const { lower, upper } = request;
    const prefix = prefixOf(family, request);
    this.merged.hasTimes = family.timeBytes > 0;
    family.memtablesUnder(overlay?.memtable).forEach((memtable, index) => {
      this.memtableCursors[index] ??= new MemtableCursor();
      this.merged.add(this.memtableCursors[index].open(memtable, prefix));
    });
    family.tree.runs.forEach((run, index) => {
      this.runCursors[index] ??= new RunCursor(this.use, undefined);
      this.merged.add(
        this.runCursors[index].open(prefix === undefined ? run : this.withPrefix(run, prefix, lower, upper)),
      );
    });
  }

  /** The run, or what is left of it without the tables whose filter rules the prefix out. */
  private withPrefix(
    run: readonly Table[],
    prefix: Slice,
    lower: Slice,
    upper: Slice | undefined,
  ): readonly Table[] {
    const first = findTable(run, lower);
    let end = first;
    while (end < run.length && (upper === undefined || compareSlices(run[end].smallestKey, upper) < 0)) {
      // The prefix fills the tables in between, and asking each of them would open them all.
      if (++end - first > 2) return run;
    }
    return run.slice(first, end).filter((table) => table.mayContainPrefix(prefix, this.use));
  }

  private fillPage(view: View, request: ScanRequest, out: ByteWriter): Slice | undefined {
    const { merged, current } = this;
    const { lower, upper, reverse } = request;
    const endLength = out.length + request.maxBytes;
    const isPlain = view.family.isPlain && view.overlay === undefined;
    let entries = 0;
    let coveredKeys = 0;
    for (let keys = 1; merged.valid; keys++) {
      if (reverse ? compareSlices(merged.key, lower) < 0 : upper && compareSlices(merged.key, upper) >= 0)
        break;
      current.length = 0;
      const key = current.slice(merged.key).contents();
      this.keys = keys;
      this.keyLength = key.length;
      this.keyAt = out.length;
      const tombstone = isPlain ? undefined : this.coverage.find(view, request.sequence, key);
      let isFound: boolean;
      if (reverse) isFound = this.takeBackward(view, key, request, out, isPlain, tombstone);
      else if (isPlain) isFound = this.takeForward(view, key, request, out);
      else isFound = this.resolveForward(view, key, request, out, tombstone);
      if (isFound) entries++;
      if (entries >= request.maxEntries || out.length >= endLength || keys >= MAX_KEYS_PER_PAGE) {
        // The next page would begin no further on than this one, and the scan would never end.
        if (reverse ? upper && compareSlices(key, upper) >= 0 : compareSlices(key, lower) < 0)
          throw corruption('one of its tables has its keys out of order');
        return reverse ? key : this.afterCurrent();
      }
      if (!reverse) this.skipForward(key);
      coveredKeys = tombstone === undefined || isFound ? 0 : coveredKeys + 1;
      // All that older sources hold in the range is deleted, unless timestamps make some of it newer.
      if (
        tombstone !== undefined &&
        coveredKeys > 0 &&
        coveredKeys % MAX_VERSION_STEPS === 0 &&
        view.family.timeBytes === 0
      )
        merged.skipOlder(this.coverage.source + 1, reverse ? tombstone.start : tombstone.end);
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

  private takeForward(view: View, key: Slice, request: ScanRequest, out: ByteWriter): boolean {
    const merged = this.merged;
    while (merged.sequence > request.sequence) {
      merged.next();
      if (!this.isAt(key)) return false;
    }
    if (merged.type === MERGE) return this.resolveForward(view, key, request, out, undefined);
    return merged.type === PUT && emit(key, request.values ? merged.value() : undefined, request, out);
  }

  private resolveForward(
    view: View,
    key: Slice,
    request: ScanRequest,
    out: ByteWriter,
    tombstone: RangeTombstone | undefined,
  ): boolean {
    this.resolver.begin(view, request.sequence, tombstone);
    this.resolver.take(this.merged, key);
    return this.emitResolved(key, request, out);
  }

  private emitResolved(key: Slice, request: ScanRequest, out: ByteWriter): boolean {
    // A scan of keys alone runs no merge operator, so it also lists a key on which that fails.
    if (!request.values) return this.resolver.exists && emit(key, undefined, request, out);
    const value = this.resolver.result(key);
    return value !== undefined && emit(key, value, request, out);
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
  private takeBackward(
    view: View,
    key: Slice,
    request: ScanRequest,
    out: ByteWriter,
    isPlain: boolean,
    tombstone: RangeTombstone | undefined,
  ): boolean {
    const { merged, resolver } = this;
    const start = out.length;
    let isFound = false;
    if (!isPlain) resolver.begin(view, request.sequence, tombstone);
    for (let steps = 0; this.isAt(key); steps++) {
      if (steps === MAX_VERSION_STEPS) {
        merged.seekBefore(key);
        return this.takeByLookup(view, key, request, out, start);
      }
      if (!isPlain) resolver.offer(merged);
      else if (merged.sequence <= request.sequence) {
        if (merged.type === MERGE) {
          while (this.isAt(key)) merged.previous();
          return this.takeByLookup(view, key, request, out, start);
        }
        out.length = start;
        isFound = merged.type === PUT && emit(key, request.values ? merged.value() : undefined, request, out);
      }
      merged.previous();
    }
    return isPlain ? isFound : this.emitResolved(key, request, out);
  }

  /** `start` is where the key's entry belongs in `out`. */
  private takeByLookup(
    view: View,
    key: Slice,
    request: ScanRequest,
    out: ByteWriter,
    start: number,
  ): boolean {
    out.length = start;
    try {
      const value = this.reader.get(view, key, request.sequence, request.fillCache, request.values);
      return value !== undefined && emit(key, request.values ? value : undefined, request, out);
    } finally {
      this.reader.finish();
    }
  }
}

/** What all keys of the range start with, if that is at least the family's prefix. */
function prefixOf({ options: { prefixLength } }: Family, { lower, upper }: ScanRequest): Slice | undefined {
  const shared = prefixLength > 0 ? sharedPrefix(lower, upper) : undefined;
  return shared !== undefined && shared.length >= prefixLength ? shared : undefined;
}

function emit(key: Slice, value: Slice | undefined, request: ScanRequest, out: ByteWriter): true {
  if (request.keys) out.varint(key.length).slice(key);
  if (value !== undefined) out.varint(value.length).slice(value);
  return true;
}

import { ByteWriter } from '../bytes/byte-writer.js';
import { Slice } from '../bytes/region.js';
import { isRangeEnd, RANGE_DELETE, userKeyOf } from '../entry.js';
import { messageOf } from '../errors.js';
import type { FileSystem } from '../io/file-system.js';
import type { Kernels } from '../kernels/kernels.js';
import type { TableMeta } from '../manifest/version-edit.js';
import { BlockCursor } from '../table/block-cursor.js';
import { clipTombstones } from '../table/range-deletion-block.js';
import { type BlockHandle, type Checksums, CRC32C } from '../table/stored-block.js';
import { OpenTables, TableFile } from '../table/table-file.js';
import { readBlock, readDictionary, readTableHeader, type TableHeader } from '../table/table-layout.js';
import { type IndexedBlock, indexedBlocks, searchedBlocks } from './data-blocks.js';
import { EntryOrder } from './entry-order.js';
import type { FoundEntry, LossListener } from './found-entry.js';
import { isRefusal } from './manifest-remains.js';
import type { SizedFile } from './offline.js';
import { storedTombstones } from './table-tombstones.js';

const SHOWN_KEY_BYTES = 40;
const LOST_RANGES = 'its range deletions are lost';

/** The range deletions and then the entries of every readable block of a table, one block at a time. */
export function* tableRemains(
  fs: FileSystem,
  { path, size }: SizedFile,
  meta: TableMeta | undefined,
  timeBytes: number,
  kernels: Kernels,
  onLoss: LossListener,
): Generator<FoundEntry[]> {
  const file = new TableFile(fs, path, size, new OpenTables(), () => {});
  const blocks = new BlockSeries(file, timeBytes, kernels);
  try {
    let header: TableHeader | undefined;
    let listed: IndexedBlock[];
    try {
      header = readTableHeader(file, kernels, timeBytes);
      blocks.checksums = header.checksums;
      if (header.properties.isExternal) blocks.tableSequence = meta?.largestSequence;
      yield blocks.rangeDeletions(header, meta, onLoss);
      blocks.dictionary = readDictionary(file, header, kernels);
      listed = indexedBlocks(file, header, kernels);
    } catch (error) {
      // A table that is sound, but not for us to read, would give garbled keys.
      const saved = isRefusal(error) && meta === undefined ? undefined : yield* blocks.withoutIndex();
      const lost = saved === undefined ? 'All of it is lost' : `Any keys after ${shown(saved)} are lost`;
      onLoss(`${path}: ${messageOf(error)}. ${lost}`);
      if (header === undefined && meta?.contents.rangeDeletions) onLoss(`${path}: ${LOST_RANGES}`);
      return;
    }
    yield* blocks.withIndex(listed, onLoss);
  } finally {
    file.close();
  }
}

/** False too if the table cannot say. */
export function holdsTimes(fs: FileSystem, { path, size }: SizedFile, kernels: Kernels): boolean {
  const file = new TableFile(fs, path, size, new OpenTables(), () => {});
  try {
    return readTableHeader(file, kernels).properties.timeBytes > 0;
  } catch {
    return false;
  } finally {
    file.close();
  }
}

class BlockSeries {
  checksums: Checksums = { type: CRC32C, base: 0 };
  dictionary: Slice | undefined = undefined;
  tableSequence: number | undefined = undefined;
  private readonly order: EntryOrder;

  constructor(
    private readonly file: TableFile,
    private readonly timeBytes: number,
    private readonly kernels: Kernels,
  ) {
    this.order = new EntryOrder(timeBytes);
  }

  rangeDeletions(header: TableHeader, meta: TableMeta | undefined, onLoss: LossListener): FoundEntry[] {
    try {
      const stored = storedTombstones(this.file, header, this.kernels);
      const bounds = meta && {
        smallestKey: userKeyOf(meta.smallest, this.timeBytes),
        largestKey: userKeyOf(meta.largest, this.timeBytes),
        excludesLargest: isRangeEnd(meta.largest),
      };
      return (bounds ? clipTombstones(stored, bounds) : stored).map(({ start, end, sequence, time }) => ({
        key: new Slice().set(new ByteWriter().slice(start).bigUint64(time).region, 0, start.length),
        sequence: this.tableSequence ?? sequence,
        type: RANGE_DELETE,
        value: end,
      }));
    } catch (error) {
      onLoss(`${this.file.path}: ${messageOf(error)}, so ${LOST_RANGES}`);
      return [];
    }
  }

  *withIndex(listed: readonly IndexedBlock[], onLoss: LossListener): Generator<FoundEntry[]> {
    let gap: { first: number; reason: string } | undefined;
    const endGap = (end: number): void => {
      if (gap === undefined) return;
      const from = gap.first === 0 ? 'its first key' : shown(listed[gap.first - 1].separator);
      const range = `from ${from} to ${shown(listed[end - 1].separator)}`;
      onLoss(`${this.file.path}: ${gap.reason}. Its entries ${range} are lost`);
      gap = undefined;
    };
    for (const [index, handle] of listed.entries()) {
      let entries: FoundEntry[];
      try {
        entries = this.read(handle);
      } catch (error) {
        gap ??= { first: index, reason: messageOf(error) };
        continue;
      }
      endGap(index);
      yield entries;
    }
    endGap(listed.length);
  }

  /** Returns the last key saved. */
  *withoutIndex(): Generator<FoundEntry[], Slice | undefined> {
    let lastKey: Slice | undefined;
    try {
      for (const handle of searchedBlocks(this.file)) {
        const entries = this.read(handle);
        lastKey = entries.at(-1)?.key ?? lastKey;
        yield entries;
      }
    } catch {
      // The data has ended: a filter does not parse, and an index goes back to earlier keys.
    }
    return lastKey;
  }

  private read(handle: BlockHandle): FoundEntry[] {
    const cursor = new BlockCursor();
    cursor.open(
      Slice.over(readBlock(this.file, handle, this.checksums, this.kernels, this.dictionary).copy()),
      this.timeBytes,
    );
    const entries: FoundEntry[] = [];
    for (cursor.first(); cursor.valid; cursor.next()) {
      const { key, value } = cursor;
      const sequence = this.tableSequence ?? cursor.sequence();
      this.order.pass(key, sequence);
      const timed = Slice.over(new Slice().set(key.region, key.start, key.length + this.timeBytes).copy());
      entries.push({
        key: timed.set(timed.region, timed.start, key.length),
        sequence,
        type: cursor.type(),
        value: new Slice().set(value.region, value.start, value.length),
      });
    }
    return entries;
  }
}

function shown(key: Slice): string {
  const bytes = Buffer.from(key.copy().subarray(0, SHOWN_KEY_BYTES));
  const text = bytes.toString('latin1');
  const start = /^[ -~]*$/.test(text) ? JSON.stringify(text) : `0x${bytes.toString('hex')}`;
  return key.length > SHOWN_KEY_BYTES ? `${start}…` : start;
}

import { compareSlices, Slice } from '../bytes/region.js';
import { DELETE, MERGE, userKeyOf } from '../entry.js';
import { corruption, toShardhostError } from '../errors.js';
import type { FileSystem } from '../io/file-system.js';
import type { Kernels } from '../kernels/kernels.js';
import type { TableContents, TableMeta } from '../manifest/version-edit.js';
import type { RangeTombstone } from '../range-tombstones.js';
import { BlockCursor } from '../table/block-cursor.js';
import { filterMayContain } from '../table/bloom.js';
import { findSlot, slotCount, slotHandle } from '../table/index-page.js';
import type { BlockHandle } from '../table/stored-block.js';
import { OpenTables, TableFile } from '../table/table-file.js';
import { readBlock, readDictionary, readTableLayout, type TableLayout } from '../table/table-layout.js';
import { indexedBlocks } from './data-blocks.js';
import { EntryOrder } from './entry-order.js';
import { storedTombstones } from './table-tombstones.js';

/** What a manifest says of a table. */
export interface ListedTable {
  readonly meta: TableMeta;
  /** Those of its family. */
  readonly timeBytes: number;
  /** The manifest is RocksDB's, which does not record what a table holds. */
  readonly isForeign: boolean;
}

export interface TableCounts extends TableContents {
  readonly keys: number;
}

/** Reads a whole table. Without `listed`, it is checked by itself. */
export function checkTable(
  fs: FileSystem,
  { path, size }: { readonly path: string; readonly size: number },
  listed: ListedTable | undefined,
  kernels: Kernels,
): TableCounts {
  const file = new TableFile(fs, path, size, new OpenTables(), () => {});
  try {
    if (listed !== undefined && listed.meta.size !== size)
      throw corruption(`it has ${size} bytes, but the manifest records ${listed.meta.size}`);
    const counts = checkEntries(
      file,
      readTableLayout(file, kernels, listed?.timeBytes),
      listed?.meta,
      kernels,
    );
    if (listed !== undefined) checkContents(counts, listed);
    return counts;
  } catch (error) {
    throw toShardhostError(error, `table ${path}`);
  } finally {
    file.close();
  }
}

function checkEntries(
  file: TableFile,
  layout: TableLayout,
  meta: TableMeta | undefined,
  kernels: Kernels,
): TableCounts {
  const { timeBytes, isExternal } = layout.properties;
  const mayContain = loadFilter(file, layout, kernels);
  const dictionary = readDictionary(file, layout, kernels);
  const tombstones = storedTombstones(file, layout, kernels);
  const order = new EntryOrder(timeBytes);
  const [cursor, seeker] = [new BlockCursor(), new BlockCursor()];
  const sequenced = isExternal ? undefined : meta;
  const rangeDeletions = tombstones.length;
  const counts = { keys: 0, entries: rangeDeletions, garbage: rangeDeletions, merges: 0, rangeDeletions };
  for (const { start, end, sequence } of tombstones) {
    if (compareSlices(start, end) > 0) throw corruption('a range deletion ends before it begins');
    checkSequence(sequence, sequenced);
  }

  const checkFirst = (key: Slice | undefined): void =>
    meta && checkBound('first', key, userKeyOf(meta.smallest, timeBytes), tombstones);
  let floor = new Slice();
  for (const handle of indexedBlocks(file, layout, kernels)) {
    const block = Slice.over(readBlock(file, handle, layout.checksums, kernels, dictionary).copy());
    cursor.open(block, timeBytes);
    seeker.open(block, timeBytes);
    for (cursor.first(); cursor.valid; cursor.next(), counts.entries++) {
      const { key } = cursor;
      // Refuses a type that reads would refuse.
      const type = cursor.type();
      if (counts.keys === 0) checkFirst(key);
      checkSequence(cursor.sequence(), sequenced);
      const isNewKey = order.pass(key, cursor.sequence());
      if (type === MERGE) counts.merges++;
      if (type === DELETE || !isNewKey) counts.garbage++;
      if (!isNewKey) continue;

      counts.keys++;
      seeker.seek(key);
      const isFound = seeker.valid && seeker.value.start === cursor.value.start;
      if (!isFound || compareSlices(key, floor) < 0 || compareSlices(key, handle.separator) > 0)
        throw corruption(`its index does not lead to a key in the block at offset ${handle.offset}`);
      if (!mayContain(key))
        throw corruption(`its filter lacks a key in the block at offset ${handle.offset}`);
    }
    floor = handle.separator;
  }
  const lastKey = counts.keys > 0 ? order.lastKey : undefined;
  if (lastKey === undefined) checkFirst(undefined);
  if (meta !== undefined) checkBound('last', lastKey, userKeyOf(meta.largest, timeBytes), tombstones);
  return counts;
}

function checkSequence(sequence: number, meta: TableMeta | undefined): void {
  if (meta !== undefined && (sequence < meta.smallestSequence || sequence > meta.largestSequence))
    throw corruption(`it holds the sequence number ${sequence}, outside the range that the manifest records`);
}

/** A bound is the outermost key, or lies beyond it on a range deletion, which RocksDB may cut anywhere. */
function checkBound(
  which: 'first' | 'last',
  key: Slice | undefined,
  bound: Slice,
  tombstones: readonly RangeTombstone[],
): void {
  const outward = key === undefined ? 1 : compareSlices(bound, key) * (which === 'first' ? -1 : 1);
  const touches = ({ start, end }: RangeTombstone): boolean =>
    compareSlices(start, bound) <= 0 && compareSlices(bound, end) <= 0;
  if (outward < 0 || (outward > 0 && !tombstones.some(touches)))
    throw corruption(`its ${which} key is not the one that the manifest records`);
}

/** Reads go by the manifest to know which tables have range deletions, and so does a change of operator. */
function checkContents(found: TableContents, { meta: { contents }, isForeign }: ListedTable): void {
  const isCounted = contents.entries > 0;
  if (!isCounted && isForeign) return;
  const differs = (what: string, key: keyof TableContents): Error =>
    corruption(`it holds ${found[key]} ${what}, but the manifest records ${contents[key]}`);
  if (found.rangeDeletions !== contents.rangeDeletions) throw differs('range deletions', 'rangeDeletions');
  if (found.merges !== contents.merges) throw differs('merge operands', 'merges');
  if (isCounted && found.entries !== contents.entries) throw differs('entries', 'entries');
  // For a table of RocksDB's, only the deletes were counted.
  if (found.garbage < contents.garbage) throw differs('deletes and old versions', 'garbage');
}

function loadFilter(file: TableFile, layout: TableLayout, kernels: Kernels): (key: Slice) => boolean {
  const { filter, filterKeys, checksums, properties } = layout;
  if (filter === undefined) return () => true;
  const read = (handle: BlockHandle): Slice => Slice.over(readBlock(file, handle, checksums, kernels).copy());
  const parts = filterKeys
    ? Array.from({ length: slotCount(filterKeys) }, (_, slot) => read(slotHandle(filterKeys, slot)))
    : [read(filter)];
  const { filtersWholeKeys, prefixLength } = properties;
  return (key) => {
    const part = parts.at(filterKeys ? Math.min(findSlot(filterKeys, key), parts.length - 1) : 0);
    const holds = (length: number): boolean => {
      kernels.hashKey(key.region.view, key.start, length);
      return part === undefined || filterMayContain(part, kernels.hashLow, kernels.hashHigh);
    };
    const hasPrefix = prefixLength > 0 && key.length >= prefixLength;
    return (!filtersWholeKeys || holds(key.length)) && (!hasPrefix || holds(prefixLength));
  };
}

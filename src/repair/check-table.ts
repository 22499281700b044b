import { compareSlices, Slice } from '../bytes/region.js';
import { userKeyOf } from '../entry.js';
import { corruption, toShardhostError } from '../errors.js';
import type { FileSystem } from '../io/file-system.js';
import type { Kernels } from '../kernels/kernels.js';
import type { TableMeta } from '../manifest/version-edit.js';
import { BlockCursor } from '../table/block-cursor.js';
import { filterMayContain } from '../table/bloom.js';
import { findSlot, slotCount, slotHandle } from '../table/index-page.js';
import type { BlockHandle } from '../table/stored-block.js';
import { OpenTables, TableFile } from '../table/table-file.js';
import { readBlock, readDictionary, readTableLayout, type TableLayout } from '../table/table-layout.js';
import { indexedBlocks } from './data-blocks.js';
import { EntryOrder } from './entry-order.js';

/** Reads a whole table and returns the count of its entries. Without `meta`, it is checked by itself. */
export function checkTable(
  fs: FileSystem,
  { path, size }: { readonly path: string; readonly size: number },
  meta: TableMeta | undefined,
  kernels: Kernels,
): number {
  const file = new TableFile(fs, path, size, new OpenTables(), () => {});
  try {
    if (meta !== undefined && meta.size !== size)
      throw corruption(`it has ${size} bytes, but the manifest records ${meta.size}`);
    return checkEntries(file, meta, kernels);
  } catch (error) {
    throw toShardhostError(error, `table ${path}`);
  } finally {
    file.close();
  }
}

function checkEntries(file: TableFile, meta: TableMeta | undefined, kernels: Kernels): number {
  const layout = readTableLayout(file, kernels);
  const mayContain = loadFilter(file, layout, kernels);
  const dictionary = readDictionary(file, layout, kernels);
  const order = new EntryOrder();
  const [cursor, seeker] = [new BlockCursor(), new BlockCursor()];
  const sequenced = layout.properties.isExternal ? undefined : meta;
  let floor = new Slice();
  let entries = 0;
  for (const handle of indexedBlocks(file, layout, kernels)) {
    const block = Slice.over(readBlock(file, handle, layout.checksums, kernels, dictionary).copy());
    cursor.open(block);
    seeker.open(block);
    for (cursor.first(); cursor.valid; cursor.next(), entries++) {
      const { key } = cursor;
      const sequence = cursor.sequence();
      // Refuses a type that reads would refuse.
      cursor.type();
      if (entries === 0 && meta !== undefined) checkBound(key, meta.smallest, 'first');
      if (sequenced && (sequence < sequenced.smallestSequence || sequence > sequenced.largestSequence))
        throw corruption(
          `it holds the sequence number ${sequence}, outside the range that the manifest records`,
        );
      if (!order.pass(key, sequence)) continue;

      seeker.seek(key);
      const isFound = seeker.valid && seeker.value.start === cursor.value.start;
      if (!isFound || compareSlices(key, floor) < 0 || compareSlices(key, handle.separator) > 0)
        throw corruption(`its index does not lead to a key in the block at offset ${handle.offset}`);
      if (!mayContain(key))
        throw corruption(`its filter lacks a key in the block at offset ${handle.offset}`);
    }
    floor = handle.separator;
  }
  if (meta !== undefined) checkBound(order.lastKey, meta.largest, 'last');
  return entries;
}

function checkBound(key: Slice, recorded: Uint8Array, which: 'first' | 'last'): void {
  if (compareSlices(key, userKeyOf(recorded)) !== 0)
    throw corruption(`its ${which} key is not the one that the manifest records`);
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

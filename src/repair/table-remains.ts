import { Slice } from '../bytes/region.js';
import { messageOf } from '../errors.js';
import type { FileSystem } from '../io/file-system.js';
import type { Kernels } from '../kernels/kernels.js';
import type { TableMeta } from '../manifest/version-edit.js';
import { BlockCursor } from '../table/block-cursor.js';
import { type BlockHandle, type Checksums, CRC32C } from '../table/stored-block.js';
import { OpenTables, TableFile } from '../table/table-file.js';
import { readBlock, readDictionary, readTableHeader } from '../table/table-layout.js';
import { type IndexedBlock, indexedBlocks, searchedBlocks } from './data-blocks.js';
import { EntryOrder } from './entry-order.js';
import type { FoundEntry, LossListener } from './found-entry.js';
import type { SizedFile } from './offline.js';

const SHOWN_KEY_BYTES = 40;

/** The entries of every readable block of a table, in order, one block at a time. */
export function* tableRemains(
  fs: FileSystem,
  { path, size }: SizedFile,
  meta: TableMeta | undefined,
  kernels: Kernels,
  onLoss: LossListener,
): Generator<FoundEntry[]> {
  const file = new TableFile(fs, path, size, new OpenTables(), () => {});
  const blocks = new BlockSeries(file, kernels);
  try {
    let listed: IndexedBlock[];
    try {
      const header = readTableHeader(file, kernels);
      listed = indexedBlocks(file, header, kernels);
      blocks.checksums = header.checksums;
      blocks.dictionary = readDictionary(file, header, kernels);
      if (header.properties.isExternal) blocks.tableSequence = meta?.largestSequence;
    } catch (error) {
      const saved = yield* blocks.withoutIndex();
      const lost = saved === undefined ? 'All of it is lost' : `Any keys after ${shown(saved)} are lost`;
      onLoss(`${path}: ${messageOf(error)}. ${lost}`);
      return;
    }
    yield* blocks.withIndex(listed, onLoss);
  } finally {
    file.close();
  }
}

class BlockSeries {
  checksums: Checksums = { type: CRC32C, base: 0 };
  dictionary: Slice | undefined = undefined;
  tableSequence: number | undefined = undefined;
  private readonly order = new EntryOrder();

  constructor(
    private readonly file: TableFile,
    private readonly kernels: Kernels,
  ) {}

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
    );
    const entries: FoundEntry[] = [];
    for (cursor.first(); cursor.valid; cursor.next()) {
      const { key, value } = cursor;
      const sequence = this.tableSequence ?? cursor.sequence();
      this.order.pass(key, sequence);
      entries.push({
        key: Slice.over(key.copy()),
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

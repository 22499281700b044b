import { ByteWriter } from '../bytes/byte-writer.js';
import { compareSlices, Slice } from '../bytes/region.js';
import { corruption, unsupported } from '../errors.js';
import { entriesLength } from './block.js';
import { IndexEntries } from './index-entries.js';
import { type IndexPageBuilder, slotBytes } from './index-page.js';
import type { IndexFormat } from './properties.js';
import { TRAILER_BYTES } from './stored-block.js';
import type { TableFile } from './table-file.js';

/** Keys that share a prefix grow in a page, by at most the index's restart interval. */
const MAX_PAGE_GROWTH = 256;

export function entriesOf(block: Slice): Slice {
  return new Slice().set(block.region, block.start, entriesLength(block));
}

/** Checks the entries of an index as they pass. */
export class IndexCheck {
  readonly lastKey = new ByteWriter();
  /** Just past the last block. */
  end = 0;

  constructor(private readonly file: TableFile) {}

  /** `pageBytes` is what the entries from `pageStart` up to this one take in a page. */
  pass(entries: IndexEntries, pageBytes: number, pageStart: number): void {
    if (entries.offset < this.end) throw corruption('its index lists blocks that overlap');
    this.file.checkRange(entries.offset, entries.size);
    this.end = entries.offset + entries.size + TRAILER_BYTES;
    if (compareSlices(this.lastKey.contents(), entries.key) > 0)
      throw corruption('its index is out of order');
    if (pageBytes > MAX_PAGE_GROWTH * (entries.entryEnd - pageStart))
      throw unsupported(`its index has a restart interval above ${MAX_PAGE_GROWTH}`);
    this.lastKey.reset().slice(entries.key);
  }
}

/** Checks a whole index block and turns it into one page, which is borrowed from `page`. */
export function pageOfBlock(
  block: Slice,
  format: IndexFormat,
  file: TableFile,
  page: IndexPageBuilder,
): Slice {
  const check = new IndexCheck(file);
  let bytes = 0;
  page.reset();
  for (const entries = new IndexEntries().open(entriesOf(block), format); entries.next(); ) {
    bytes += slotBytes(entries.key.length);
    check.pass(entries, bytes, 0);
    page.add(entries.key, entries.offset, entries.size);
  }
  return page.finish();
}

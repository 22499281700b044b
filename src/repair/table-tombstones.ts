import type { Kernels } from '../kernels/kernels.js';
import type { RangeTombstone } from '../range-tombstones.js';
import { parseRangeDeletions } from '../table/range-deletion-block.js';
import type { TableFile } from '../table/table-file.js';
import { readBlock, type TableHeader } from '../table/table-layout.js';

/** A table's range deletions as they are stored, which may be past its bounds. */
export function storedTombstones(file: TableFile, header: TableHeader, kernels: Kernels): RangeTombstone[] {
  if (header.rangeDeletions === undefined) return [];
  const block = readBlock(file, header.rangeDeletions, header.checksums, kernels);
  return parseRangeDeletions(block, header.properties.timeBytes);
}

import { ByteReader } from '../../src/bytes/byte-reader.js';
import type { Region } from '../../src/bytes/region.js';
import type { Hold } from '../caller/hold.js';
import { Flag, Op } from '../transport/protocol.js';
import type { OutgoingScope } from '../transport/scope.js';
import { writeEncoded } from './encodings.js';
import type { ByteRange } from './key-range.js';

/** How the entries of a page become an iterator's items. */
export interface ItemFormat<Item> {
  /** Which of `Flag.keys` and `Flag.values` it needs. */
  readonly flags: number;
  read(page: ByteReader): Item;
}

export interface Page<Item> {
  readonly items: Item[];
  readonly bytes: number;
  /** What is left to scan. `undefined` at the end. */
  readonly rest: ByteRange | undefined;
}

/** Fetches the pages of one scan. */
export class PageReader<Item> {
  constructor(
    readonly hold: Hold,
    private readonly format: ItemFormat<Item>,
    private readonly flags: number,
    private readonly scope: OutgoingScope | undefined,
  ) {}

  async fetch(range: ByteRange, maxItems: number, isResumed: boolean): Promise<Page<Item>> {
    const { hold, scope } = this;
    const { lower, upper } = range;
    const link = hold.connect();
    const flags =
      this.flags |
      this.format.flags |
      (upper ? Flag.hasUpper : 0) |
      (isResumed ? Flag.isResumed : 0) |
      (scope ? Flag.scoped : 0);
    const length = (scope?.length ?? 0) + 8 + lower.length + (upper?.length ?? 0);
    const start = link.begin(Op.scan, flags, hold.shard.owner, hold.id, length);
    const at = scope?.write(link.region, start) ?? start;
    link.region.view.setInt32(at, maxItems, true);
    link.region.view.setInt32(at + 4, lower.length, true);
    const upperAt = writeEncoded(link.region, at + 8, lower, lower.length);
    if (upper !== undefined) writeEncoded(link.region, upperAt, upper, upper.length);
    const page = hold.shard.sendRead(link, 0, (region, start, length) =>
      this.decode(region, start, length, range),
    );
    if (scope?.transaction) hold.outlast(page);
    try {
      return (await page) as Page<Item>;
    } catch (error) {
      // If the state could not be held in the first place, that is the cause.
      await hold.taken;
      throw error;
    }
  }

  private decode(region: Region, start: number, length: number, range: ByteRange): Page<Item> {
    const boundEnd = start + length - 4;
    const boundLength = region.view.getInt32(boundEnd, true);
    const entriesEnd = boundEnd - Math.max(0, boundLength);
    const items: Item[] = [];
    for (const page = new ByteReader().reset(region, start, entriesEnd); !page.done; )
      items.push(this.format.read(page));
    if (boundLength < 0) return { items, bytes: length, rest: undefined };
    const bound = Buffer.from(region.bytes.subarray(entriesEnd, boundEnd));
    return {
      items,
      bytes: length,
      rest: this.flags & Flag.reverse ? { ...range, upper: bound } : { ...range, lower: bound },
    };
  }
}

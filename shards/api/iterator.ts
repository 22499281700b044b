import type { ShardEntry } from '../caller/shard-entry.js';
import type { Encoded } from './encodings.js';
import { type ByteRange, rangeFrom } from './key-range.js';
import type { Page, PageReader } from './page-reader.js';
import type { ShardIterator } from './types.js';

/** Pages start small, since many scans are short, and grow. The worker also bounds their bytes. */
const FIRST_PAGE_ITEMS = 32;
const MAX_PAGE_ITEMS = 2048;
/** `nextv` gives fewer items than asked for only at the end, or once it has read so much. */
const MAX_BYTES_PER_STEP = 4 * 1024 * 1024;
/** After a page this large, the next is fetched only on demand. */
const MAX_READ_AHEAD_BYTES = 1024 * 1024;

export interface Scan<Key> {
  readonly range: ByteRange;
  readonly reverse: boolean;
  readonly limit: number;
  encodeKey(key: Key): Encoded;
}

/** Steps that overlap run one after another, in the order of their calls. */
export class PagedIterator<Key, Item> implements ShardIterator<Key, Item> {
  private items: Item[] = [];
  private position = 0;
  private rest: ByteRange | undefined;
  private itemsLeft: number;
  private pagesRead = 0;
  private bytesRead = 0;
  /** A long scan has its next page on the way while this one is consumed. */
  private readAhead: Promise<Page<Item>> | undefined = undefined;
  private lastStep: Promise<unknown> = Promise.resolve();
  private steps = 0;
  private isClosed = false;

  /** `pages` is an error if the shard did not accept the call, and every step then rejects with it. */
  constructor(
    private readonly shard: ShardEntry,
    private readonly scan: Scan<Key>,
    private readonly pages: PageReader<Item> | Error,
  ) {
    this.rest = scan.range;
    this.itemsLeft = scan.limit;
  }

  next(): Promise<Item | undefined> {
    if (this.hasItemAtHand()) return Promise.resolve(this.takeOne());
    return this.step(async () => ((await this.fill(1)) ? this.takeOne() : undefined));
  }

  nextv(size: number): Promise<Item[]> {
    if (!Number.isInteger(size))
      return Promise.reject(
        this.shard.error('INVALID_ARGUMENT', `nextv() needs a whole number, not ${String(size)}`),
      );
    const wanted = Math.max(1, size);
    return this.step(async () => {
      const items: Item[] = [];
      const endBytes = this.bytesRead + MAX_BYTES_PER_STEP;
      while (
        items.length < wanted &&
        (items.length === 0 || this.bytesRead < endBytes) &&
        (await this.fill(wanted - items.length))
      ) {
        items.push(...this.take(wanted - items.length));
      }
      return items;
    });
  }

  all(): Promise<Item[]> {
    const all = this.step(async () => {
      const items: Item[] = [];
      while (await this.fill(MAX_PAGE_ITEMS)) items.push(...this.take(MAX_PAGE_ITEMS));
      return items;
    });
    void this.close();
    return all;
  }

  seek(target: Key): void {
    const bytes = Buffer.from(this.scan.encodeKey(target));
    const move = (): void => {
      this.items = [];
      this.position = 0;
      this.pagesRead = 0;
      this.readAhead = undefined;
      this.rest = rangeFrom(this.scan.range, bytes, this.scan.reverse);
    };
    if (this.steps === 0) move();
    else void this.inOrder(async () => move());
  }

  close(): Promise<void> {
    this.isClosed = true;
    const release = async (): Promise<void> => {
      this.items = [];
      this.readAhead = undefined;
      if (!(this.pages instanceof Error)) this.pages.hold.release();
    };
    return this.steps === 0 ? release() : this.inOrder(release);
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }

  /** Written out, since an async generator would cost three promises for each item. */
  [Symbol.asyncIterator](): AsyncIterableIterator<Item> {
    const end = async (): Promise<IteratorResult<Item>> => {
      await this.close();
      return { done: true, value: undefined };
    };
    const fetchNext = async (): Promise<IteratorResult<Item>> => {
      try {
        const result = await this.step(
          async () => (await this.fill(1)) && { done: false as const, value: this.takeOne() },
        );
        return result || (await end());
      } catch (error) {
        await this.close();
        throw error;
      }
    };
    return {
      next: () =>
        this.hasItemAtHand() ? Promise.resolve({ done: false, value: this.takeOne() }) : fetchNext(),
      return: end,
      [Symbol.asyncIterator](): AsyncIterableIterator<Item> {
        return this;
      },
    };
  }

  private hasItemAtHand(): boolean {
    const isOpen = !this.isClosed && !this.shard.gate.isClosed;
    return this.position < this.items.length && this.itemsLeft > 0 && this.steps === 0 && isOpen;
  }

  private takeOne(): Item {
    this.itemsLeft--;
    return this.items[this.position++];
  }

  private take(most: number): Item[] {
    const taken = this.items.slice(this.position, this.position + Math.min(most, this.itemsLeft));
    this.position += taken.length;
    this.itemsLeft -= taken.length;
    return taken;
  }

  private step<T>(work: () => Promise<T>): Promise<T> {
    try {
      if (this.isClosed) throw this.shard.error('CLOSED', 'the iterator is closed');
      if (this.pages instanceof Error) throw this.pages;
      this.shard.gate.check(this.shard.name);
    } catch (error) {
      return Promise.reject(error);
    }
    return this.inOrder(work);
  }

  private inOrder<T>(work: () => Promise<T>): Promise<T> {
    const { gate } = this.shard;
    const result = this.steps++ === 0 ? work() : this.lastStep.then(work);
    const ended = (): void => {
      this.steps--;
      gate.leave();
    };
    gate.enter();
    this.lastStep = result.then(ended, ended);
    return result;
  }

  /** Returns false at the end, and otherwise has an item at hand. */
  private async fill(wanted: number): Promise<boolean> {
    const pages = this.pages as PageReader<Item>;
    if (this.itemsLeft <= 0) return false;
    while (this.position >= this.items.length) {
      if (this.rest === undefined) return false;
      const pending =
        this.readAhead ?? pages.fetch(this.rest, this.pageItems(wanted, this.itemsLeft), this.pagesRead > 0);
      this.readAhead = undefined;
      const page = await pending;
      this.items = page.items;
      this.rest = page.rest;
      this.bytesRead += page.bytes;
      this.position = 0;
      const left = this.itemsLeft - this.items.length;
      if (++this.pagesRead >= 2 && this.rest !== undefined && left > 0 && page.bytes < MAX_READ_AHEAD_BYTES) {
        this.readAhead = pages.fetch(this.rest, this.pageItems(wanted, left), true);
        // Its error is for the step that gets there, if one does.
        this.readAhead.catch(() => undefined);
      }
    }
    return true;
  }

  private pageItems(wanted: number, left: number): number {
    const guess = Number.isFinite(this.scan.limit)
      ? MAX_PAGE_ITEMS
      : FIRST_PAGE_ITEMS * 4 ** Math.min(this.pagesRead, 3);
    return Math.min(MAX_PAGE_ITEMS, left, Math.max(wanted, guess));
  }
}

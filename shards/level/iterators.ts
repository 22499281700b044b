import { AbstractIterator, AbstractKeyIterator, AbstractValueIterator } from 'abstract-level';
import type { Encoded } from '../api/encodings.js';
import type { Cursor } from './cursor.js';
import type { RangeOptions } from './options.js';

type Base = new (db: object, options: object) => object;
type IteratorClass = new (db: object, options: RangeOptions, cursor: Cursor<unknown>) => object;

/** abstract-level has three classes of iterator, which ask the same of an implementation. */
function overCursor(base: Base): IteratorClass {
  return class extends base {
    readonly #cursor: Cursor<unknown>;

    constructor(db: object, options: RangeOptions, cursor: Cursor<unknown>) {
      super(db, options);
      this.#cursor = cursor;
    }

    _next(): Promise<unknown> {
      return this.#cursor.next();
    }

    _nextv(size: number): Promise<unknown[]> {
      return this.#cursor.nextv(size);
    }

    _seek(target: Encoded): void {
      this.#cursor.seek(target);
    }

    _close(): Promise<void> {
      return this.#cursor.close();
    }
  };
}

export const EntryIterator: IteratorClass = overCursor(AbstractIterator);
export const KeyIterator: IteratorClass = overCursor(AbstractKeyIterator);
export const ValueIterator: IteratorClass = overCursor(AbstractValueIterator);

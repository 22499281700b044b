import { compareSlices, Slice } from '../bytes/region.js';
import { compareTimes, type EntryType, PUT } from '../entry.js';
import type { Cursor } from './cursor.js';

/** The entries of several cursors in one order. */
export class MergeCursor implements Cursor {
  valid = false;
  key = new Slice();
  sequence = 0;
  type: EntryType = PUT;
  /** Its keys are followed by their times. */
  hasTimes = false;

  private readonly sources: Cursor[] = [];
  /** A binary heap of the valid sources, with the current one on top. */
  private readonly heap: Cursor[] = [];
  private direction = 1;

  add(source: Cursor): void {
    this.sources.push(source);
  }

  value(): Slice {
    return this.heap[0].value();
  }

  seek(target: Slice): void {
    for (const source of this.sources) source.seek(target);
    this.rebuild(1);
  }

  seekBefore(target: Slice | undefined): void {
    for (const source of this.sources) source.seekBefore(target);
    this.rebuild(-1);
  }

  /** Takes the sources after the first `count` on to `target`, in the direction of the walk, unless they are there. */
  skipOlder(count: number, target: Slice): void {
    for (const source of this.sources.slice(count)) {
      if (!source.valid) continue;
      const isBefore = compareSlices(source.key, target) < 0;
      if (this.direction > 0 && isBefore) source.seek(target);
      else if (this.direction < 0 && !isBefore) source.seekBefore(target);
    }
    this.rebuild(this.direction);
  }

  next(): void {
    this.heap[0].next();
    this.topMoved();
  }

  previous(): void {
    this.heap[0].previous();
    this.topMoved();
  }

  close(): void {
    for (const source of this.sources) source.close();
    this.sources.length = 0;
    this.heap.length = 0;
    this.valid = false;
  }

  private rebuild(direction: number): void {
    this.direction = direction;
    this.heap.length = 0;
    for (const source of this.sources) if (source.valid) this.heap.push(source);
    for (let index = (this.heap.length >> 1) - 1; index >= 0; index--) this.sink(index);
    this.showTop();
  }

  private topMoved(): void {
    const heap = this.heap;
    if (!heap[0].valid) {
      heap[0] = heap[heap.length - 1];
      heap.pop();
    }
    if (heap.length > 1) this.sink(0);
    this.showTop();
  }

  private showTop(): void {
    this.valid = this.heap.length > 0;
    if (!this.valid) return;
    const top = this.heap[0];
    this.key = top.key;
    this.sequence = top.sequence;
    this.type = top.type;
  }

  private sink(from: number): void {
    const heap = this.heap;
    const sinking = heap[from];
    let index = from;
    for (let child = 2 * index + 1; child < heap.length; child = 2 * index + 1) {
      if (child + 1 < heap.length && this.precedes(heap[child + 1], heap[child])) child++;
      if (!this.precedes(heap[child], sinking)) break;
      heap[index] = heap[child];
      index = child;
    }
    if (index !== from) heap[index] = sinking;
  }

  private precedes(a: Cursor, b: Cursor): boolean {
    const order = compareSlices(a.key, b.key) || (this.hasTimes ? compareTimes(a.key, b.key) : 0);
    if (order !== 0) return order < 0 === this.direction > 0;
    return a.sequence > b.sequence === this.direction > 0;
  }
}

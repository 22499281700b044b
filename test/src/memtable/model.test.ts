import { deepStrictEqual } from 'node:assert';
import { expect, test } from 'vitest';
import { DELETE, MAX_KEY_BYTES, MAX_TIME, MERGE, PUT, RANGE_DELETE } from '../../../dist/src/entry.js';
import { hashForMemtable } from '../../../dist/src/memtable/key-index.js';
import { Memtable } from '../../../dist/src/memtable/memtable.js';
import { MemtableCursor, tombstonesOfImage } from '../../../dist/src/memtable/memtable-cursor.js';
import { SeededRandom } from '../../support/seeded-random.js';
import { compareEntries, entryAt, KINDS, sliceOf, stage, textOf } from './entries.js';
import { TestChunks } from './test-chunks.js';

const SEEDS = Number(process.env.MEMTABLE_SEEDS ?? 8);
const LETTERS = ['\x00', '\x01', 'a', 'b', '\x7f', '\x80', '\xff'];
const TIMES = [0n, 1n, 2n, 255n, 256n, 2n ** 31n, 2n ** 32n, 2n ** 63n, MAX_TIME];
const bySequence = (a, b) => a.sequence - b.sequence;

/** A memtable beside a sorted array of what it should hold. */
class Trial {
  source = new TestChunks();
  cursor = new MemtableCursor();
  points = [];
  ranges = [];
  count = 0;
  refusals = 0;

  constructor(kind, seed) {
    this.random = new SeededRandom(`${kind} ${seed}`);
    this.timestamps = seed % 2 === 1;
    this.hasIndexMemory = seed % 4 < 2;
    this.firstSequence = seed % 3 === 0 ? 2 ** 53 : 0;
    const prefixLength = [0, 1, 2, 5][(seed >> 1) % 4];
    this.memtable = new Memtable(this.source, { memtable: kind, prefixLength, timestamps: this.timestamps });
  }

  chance(odds) {
    return this.random.fraction() < odds;
  }

  word(longest) {
    return Array.from({ length: this.random.between(0, longest) }, () => this.random.pick(LETTERS)).join('');
  }

  key() {
    if (this.points.length > 0 && this.chance(0.2)) return this.random.pick(this.points).key;
    if (this.chance(0.002)) return 'a'.repeat(MAX_KEY_BYTES - 2) + this.word(2);
    return this.chance(0.2) ? `a shared start${this.word(4)}` : this.word(7);
  }

  entry(key) {
    const { random } = this;
    const type = this.chance(0.02) ? RANGE_DELETE : random.pick([PUT, PUT, DELETE, MERGE]);
    const filler = this.chance(0.005) ? random.between(2000, 40_000) : random.between(0, 60);
    let value = type === DELETE ? '' : `${this.count}`.padEnd(filler, `${this.count};`);
    if (type === RANGE_DELETE) value = this.key();
    // With timestamps, sequences are distinct but come in no order.
    const sequence =
      this.firstSequence + 2 * (this.timestamps ? (++this.count * 7919) % 100_003 : ++this.count);
    return { type, key, value, sequence, time: this.timestamps ? random.pick(TIMES) : 0n };
  }

  /** Returns the entries that stay staged. */
  stageBatch() {
    const { memtable, source, random } = this;
    const keys = Array.from({ length: random.between(1, this.chance(0.15) ? 150 : 6) }, () => this.key());
    if (this.chance(0.3)) keys.sort();
    const batch = keys.map((key) => this.entry(key));
    const bytesBefore = memtable.bytes;
    source.limit = this.chance(0.25) ? source.used + random.pick([0, 100, 500, 3000]) : Infinity;
    memtable.setMark();
    const fits = batch.every((entry) => stage(memtable, entry));
    if (fits && this.chance(0.85)) return batch;
    if (!fits) this.refusals++;
    memtable.undo();
    expect([memtable.bytes, source.used]).toEqual([bytesBefore, bytesBefore]);
    return [];
  }

  writeGroup() {
    const staged = [];
    for (let left = this.random.between(1, 3); left > 0; left--) staged.push(...this.stageBatch());
    // Reads see nothing that is staged, and take no memory.
    this.source.limit = 0;
    if (this.chance(0.1)) this.checkReads(this.memtable);
    if (this.chance(0.1)) return this.memtable.abandon();
    // Without memory the index cannot grow, and searches must make up for it.
    if (this.hasIndexMemory) this.source.limit = Infinity;
    this.memtable.publish();
    this.source.limit = 0;
    if (this.chance(0.05)) this.memtable.orderSome(this.random.between(1, 100));
    for (const entry of staged) (entry.type === RANGE_DELETE ? this.ranges : this.points).push(entry);
    this.points.sort(compareEntries);
  }

  take(cursor, step, keeps, most = Infinity) {
    const found = [];
    for (; cursor.valid && found.length < most && keeps(textOf(cursor.key)); cursor[step]())
      found.push(entryAt(cursor, this.timestamps));
    return found;
  }

  checkGet(memtable) {
    const key = this.key();
    const isFound = this.cursor.find(memtable, sliceOf(key), hashForMemtable(sliceOf(key)));
    const versions = this.points.filter((entry) => entry.key === key);
    expect(isFound).toBe(versions.length > 0);
    if (isFound)
      deepStrictEqual(
        this.take(this.cursor, 'next', (other) => other === key),
        versions,
      );
  }

  checkPages(cursor, prefix) {
    const keeps = (key) => key.startsWith(prefix);
    const within = this.points.filter(({ key }) => keeps(key));
    const target = prefix + this.word(3);
    cursor.seek(sliceOf(target));
    deepStrictEqual(
      this.take(cursor, 'next', keeps, 30),
      within.filter(({ key }) => key >= target).slice(0, 30),
    );
    cursor.seekBefore(sliceOf(target));
    const before = within.filter(({ key }) => key < target).reverse();
    deepStrictEqual(this.take(cursor, 'previous', keeps, 30), before.slice(0, 30));
  }

  checkReads(memtable) {
    for (let left = 5; left > 0; left--) this.checkGet(memtable);
    const prefix = this.key().slice(0, this.random.between(0, 6));
    this.checkPages(this.cursor.open(memtable, sliceOf(prefix)), prefix);
    this.cursor.close();
  }

  checkWalks(cursor) {
    cursor.seek(sliceOf(''));
    deepStrictEqual(
      this.take(cursor, 'next', () => true),
      this.points,
    );
    cursor.seekBefore(undefined);
    deepStrictEqual(this.take(cursor, 'previous', () => true).reverse(), this.points);
    this.checkPages(cursor, '');
  }

  checkTombstones(tombstones) {
    const found = tombstones.map(({ start, end, sequence, time }) => {
      return { type: RANGE_DELETE, key: textOf(start), value: textOf(end), sequence, time };
    });
    deepStrictEqual(found.sort(bySequence), this.ranges.toSorted(bySequence));
  }

  checkSealed(memtable) {
    const image = memtable.image();
    this.checkTombstones(tombstonesOfImage(image));
    this.checkTombstones(memtable.tombstones?.all ?? []);
    const early = MemtableCursor.overImage(image);
    // A scan may link nodes after a job has been handed the image, before or while the job reads it.
    this.checkWalks(this.cursor.open(memtable));
    this.checkWalks(early);
    this.checkWalks(MemtableCursor.overImage(image));
    for (let left = 10; left > 0; left--) this.checkReads(memtable);
    expect([memtable.entries, memtable.merges, memtable.logNumber]).toEqual([
      this.points.length + this.ranges.length,
      this.points.filter(({ type }) => type === MERGE).length,
      17,
    ]);
  }
}

test.each(KINDS)('a %s memtable agrees with a sorted array', (kind) => {
  let refusals = 0;
  for (let seed = 0; seed < SEEDS; seed++) {
    const trial = new Trial(kind, seed);
    const { memtable, source } = trial;
    try {
      for (let groups = 0; groups < 70; groups++) trial.writeGroup();
      memtable.logNumber = 17;
      memtable.seal();
      trial.checkSealed(memtable);
      const copy = memtable.copyTo(new TestChunks());
      memtable.release();
      expect([source.used, source.retired]).toEqual([0, 0]);
      trial.checkSealed(copy);
    } catch (error) {
      throw new Error(`seed ${seed} failed`, { cause: error });
    }
    refusals += trial.refusals;
  }
  expect(refusals).toBeGreaterThan(SEEDS);
});

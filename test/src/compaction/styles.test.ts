import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { resolveShardOptions } from '../../../dist/config/shard-options.js';
import { LoneEngine, TINY_OPTIONS } from '../../support/lone-engine.js';
import { ManualClock } from '../../support/manual-clock.js';
import { SeededRandom } from '../../support/seeded-random.js';
import { SimulatedFileSystem } from '../../support/simulated-file-system.js';

const HOUR = 3_600_000;
const STYLES = [
  { style: 'leveled' },
  { style: 'leveled', dynamicLevels: false },
  { style: 'universal' },
  { style: 'fifo' },
];

async function open(options, { fs = new SimulatedFileSystem(), clock } = {}) {
  const lone = await LoneEngine.open(fs, '/db', options, { clock });
  onTestFinished(() => lone.engine.close());
  return lone;
}

async function flushed(lone, entries) {
  await lone.write(entries);
  await lone.engine.flush();
  await lone.settle();
}

const tune = (lone, options) => lone.engine.setOptions(resolveShardOptions(options, TINY_OPTIONS));
const treeOf = (lone) => lone.engine.store.families[0].tree;
const numbersIn = (lone) => treeOf(lone).tables.map(({ meta }) => meta.number);
const entriesIn = (lone) => treeOf(lone).tables.reduce((sum, { meta }) => sum + meta.contents.entries, 0);
const keysIn = (lone) => lone.scan().map(([key]) => key);
const sorted = (model) => [...model].sort(([a], [b]) => (a < b ? -1 : 1));
const rows = (count, value) => Array.from({ length: count }, (_, index) => [`key${1000 + index}`, value]);

function release(lone, sequence) {
  lone.snapshots.release(sequence);
  lone.engine.compactor.advance();
  return lone.settle();
}

test('changes of style lose nothing, and keep level 0 in the order that RocksDB needs', async () => {
  const random = new SeededRandom(1);
  const lone = await open({});
  const model = new Map();
  let held = { sequence: 0, entries: [] };
  lone.snapshots.hold(0);
  // Every style follows every other.
  for (const style of [0, 1, 0, 2, 0, 3, 1, 2, 1, 3, 2, 3, 0]) {
    await tune(lone, { compaction: STYLES[style] });
    for (let write = 0; write < 40; write++) {
      const entries = Array.from({ length: 12 }, () => [
        `key${random.between(0, 900)}`,
        random.fraction() < 0.15 ? undefined : String(random.fraction()).repeat(3),
      ]);
      await lone.write(entries);
      for (const [key, value] of entries) value === undefined ? model.delete(key) : model.set(key, value);
      const level0 = treeOf(lone).levels[0].map(({ meta }) => meta);
      const isAbove = (newer, older) =>
        newer.epoch > older.epoch && newer.smallestSequence > older.largestSequence;
      expect(level0.slice(1).every((older, index) => isAbove(level0[index], older))).toBe(true);
    }
    expect(lone.scan()).toEqual(sorted(model));
    expect(lone.scan({ sequence: held.sequence })).toEqual(held.entries);
    lone.snapshots.release(held.sequence);
    held = { sequence: lone.engine.lastSequence, entries: sorted(model) };
    lone.snapshots.hold(held.sequence);
  }
  expect(lone.engine.error).toBeUndefined();
});

describe('fifo', () => {
  const options = { compaction: { style: 'fifo', ttl: 24 * HOUR } };

  test('tables of an idle engine expire on time, with a timer only while one can', async () => {
    const clock = new ManualClock();
    const lone = await open(options, { clock });
    const after = async (ms) => {
      clock.advance(ms);
      await lone.settle();
      return keysIn(lone);
    };
    expect(clock.timerCount).toBe(0);
    await flushed(lone, [['old', 'value']]);
    clock.advance(10 * HOUR);
    await flushed(lone, [['young', 'value']]);
    expect(await after(14 * HOUR - 1)).toEqual(['old', 'young']);
    expect(await after(1)).toEqual(['young']);
    expect(await after(10 * HOUR)).toEqual([]);
    expect(clock.timerCount).toBe(0);
  });

  test('a ttl of years overflows no timer, and a change of it or a close ends the timer', async () => {
    const clock = new ManualClock();
    const after = vi.spyOn(clock, 'after');
    const lone = await open({ compaction: { style: 'fifo', ttl: 50_000 * HOUR } }, { clock });
    await flushed(lone, [['key', 'value']]);
    expect(clock.timerCount).toBe(1);
    expect(after.mock.lastCall[0]).toBeLessThan(2 ** 31);
    await tune(lone, { compaction: { style: 'fifo' } });
    expect(clock.timerCount).toBe(0);
    await tune(lone, options);
    expect(clock.timerCount).toBe(1);
    await lone.engine.close();
    expect(clock.timerCount).toBe(0);
  });

  test('what expired while it was closed goes at the open', async () => {
    const place = { fs: new SimulatedFileSystem(), clock: new ManualClock() };
    const first = await open(options, place);
    await flushed(first, [['old', 'value']]);
    place.clock.advance(2 * HOUR);
    await flushed(first, [['young', 'value']]);
    await first.engine.close();
    place.clock.advance(23 * HOUR);
    const second = await open(options, place);
    await second.settle();
    expect(keysIn(second)).toEqual(['young']);
    expect(place.fs.list('/db').filter((name) => name.endsWith('.sst'))).toHaveLength(1);
  });

  test('tiny flushes leave few files, and outlive ttl by no more than a 32nd of it', async () => {
    const clock = new ManualClock();
    const compaction = { style: 'fifo', ttl: 32 * HOUR, targetFileSize: 1 << 20 };
    const lone = await open({ compaction }, { clock });
    for (const row of rows(120, 'value')) {
      await flushed(lone, [row]);
      clock.advance(HOUR / 40);
    }
    expect(treeOf(lone).tables.length).toBeLessThan(15);
    clock.advance(30.5 * HOUR);
    await lone.settle();
    // The first 61 are past ttl, and the first 21 by an hour.
    expect(keysIn(lone).length).toBeGreaterThanOrEqual(120 - 61);
    expect(keysIn(lone).length).toBeLessThanOrEqual(120 - 21);
  });

  test('shrinking a leveled tree to nothing never shows an older version', async () => {
    const random = new SeededRandom(2);
    const lone = await open({ compaction: STYLES[1] });
    const model = new Map();
    for (let write = 0; write < 150; write++) {
      const entries = Array.from({ length: 20 }, () => [
        `key${random.between(0, 1500)}`,
        random.fraction() < 0.1 ? undefined : String(random.fraction()).repeat(2),
      ]);
      await lone.write(entries);
      for (const [key, value] of entries) model.set(key, value);
    }
    await flushed(lone, [['last', undefined]]);
    expect(treeOf(lone).levels.filter((tables) => tables.length > 0).length).toBeGreaterThan(2);
    while (treeOf(lone).tables.length > 0) {
      const maxSize = treeOf(lone).levelBytes.reduce((sum, bytes) => sum + bytes) * 0.8;
      await tune(lone, { compaction: { style: 'fifo', maxSize } });
      await lone.settle();
      expect(lone.scan().filter(([key, value]) => model.get(key) !== value)).toEqual([]);
    }
  });

  test('a ttl under another style deletes nothing, and is warned of once', async () => {
    const clock = new ManualClock();
    const lone = await open({ compaction: { ttl: 1 } }, { clock });
    for (const row of rows(3, 'value')) {
      await flushed(lone, [row]);
      clock.advance(HOUR);
    }
    expect(keysIn(lone)).toHaveLength(3);
    expect(lone.logs.filter(({ level }) => level === 'warn')).toEqual([
      { level: 'warn', message: expect.stringContaining('compaction.ttl has no effect') },
    ]);
  });
});

describe.each(STYLES.slice(0, 3))('garbage under %o', (compaction) => {
  async function loaded() {
    const lone = await open({ compaction });
    await flushed(lone, rows(600, 'first'));
    await lone.engine.compact();
    await lone.settle();
    return lone;
  }

  test('deleted keys and their tombstones leave by themselves', async () => {
    const lone = await loaded();
    await flushed(lone, rows(600, undefined));
    expect(numbersIn(lone)).toEqual([]);
  });

  test('they wait for a snapshot without being rewritten, and leave after it', async () => {
    const lone = await loaded();
    const snapshot = lone.engine.lastSequence;
    lone.snapshots.hold(snapshot);
    await flushed(lone, [...rows(600, 'second').slice(300), ...rows(300, undefined)]);
    await lone.engine.compact();
    await lone.settle();
    const held = numbersIn(lone);
    lone.snapshots.hold(lone.engine.lastSequence);
    await release(lone, lone.engine.lastSequence);
    expect(numbersIn(lone)).toEqual(held);
    expect(entriesIn(lone)).toBe(1200);
    expect(lone.scan({ sequence: snapshot })).toEqual(rows(600, 'first'));

    await release(lone, snapshot);
    expect(entriesIn(lone)).toBe(300);
    expect(lone.scan()).toEqual(rows(600, 'second').slice(300));
  });

  test('a few scattered deletes rewrite nothing', async () => {
    const lone = await loaded();
    const before = numbersIn(lone);
    await flushed(
      lone,
      rows(600, undefined).filter((_, index) => index % 20 === 0),
    );
    expect(numbersIn(lone).slice(1)).toEqual(before);
  });
});

test('an advance with nothing to do looks at no table', async () => {
  const lone = await open({});
  lone.snapshots.hold(0);
  await flushed(lone, rows(100, undefined));
  const tree = treeOf(lone);
  const { levels } = tree;
  const look = vi.fn(() => levels);
  Object.defineProperty(tree, 'levels', { get: look });
  lone.engine.compactor.advance();
  expect(look).not.toHaveBeenCalled();
  await release(lone, 0);
  expect(look).toHaveBeenCalled();
});

// Trees and decisions are text. A tree's levels are split by `|`, and each is its number and its tables,
// those of level 0 newest first. A table is `name keys size`, then any of `at=` (when it was flushed),
// `seq=`, `epoch=`, `garbage=` and `merges=` (of its entries, one for each byte), and `deletes=` (ranges).
// The keys `a-c` include `c`, and `a<c` stop short of it.
import { describe, expect, test } from 'vitest';
import { Slice } from '../../../dist/src/bytes/region.js';
import { nextExpiryMs } from '../../../dist/src/compaction/fifo.js';
import { FullCompaction } from '../../../dist/src/compaction/full-compaction.js';
import { awaitsReader } from '../../../dist/src/compaction/garbage.js';
import { pickCompaction } from '../../../dist/src/compaction/pick.js';
import { Tree } from '../../../dist/src/tree.js';
import { pressureOf } from '../../../dist/src/write/write-throttle.js';

const DYNAMIC = {
  style: 'leveled',
  targetFileSize: 160,
  levelBaseSize: 1000,
  dynamicLevels: true,
  maxSize: 1e9,
  ttl: null,
};
const STATIC = { ...DYNAMIC, dynamicLevels: false };
const UNIVERSAL = { ...DYNAMIC, style: 'universal' };
const FIFO = { ...DYNAMIC, style: 'fifo' };

const keyOf = (text) => Slice.over(Buffer.from(text));

function tableOf(text, age) {
  const [name, keys, size, ...rest] = text.trim().split(' ');
  const { deletes, ...given } = Object.fromEntries(rest.map((field) => field.split('=')));
  const field = (key, fallback) => Number(given[key] ?? fallback);
  const sequence = field('seq', 1e6 - age);
  const [smallestKey, largestKey] = keys.split(/[-<]/).map(keyOf);
  const tombstones = (deletes?.split('+') ?? []).map((range) => {
    const [start, end] = range.split('<').map(keyOf);
    return { start, end, sequence };
  });
  const meta = {
    number: field('number', 1),
    size: Number(size),
    smallestSequence: sequence,
    largestSequence: sequence,
    epoch: field('epoch', 1e6 - age),
    createdMs: field('at', 1),
    contents: {
      entries: Number(size),
      garbage: field('garbage', 0),
      merges: field('merges', 0),
      rangeDeletions: tombstones.length,
    },
  };
  return { name, smallestKey, largestKey, excludesLargest: keys.includes('<'), tombstones, meta };
}

function treeOf(text) {
  const levels = Array.from({ length: 7 }, () => []);
  let age = 0;
  for (const part of text.split('|')) {
    const [level, tables] = part.split(':');
    levels[Number(level)] = tables.split(',').map((table) => tableOf(table, age++));
  }
  return new Tree(levels);
}

/** Tables named `t0`, `t1` and so on, which all overlap. */
const flushes = (...sizes) => sizes.map((size, index) => `t${index} a-z ${size}`).join(', ');
const times = (count, size) => Array(count).fill(size);
const names = (from, to) => Array.from({ length: to - from + 1 }, (_, index) => `t${from + index}`).join(' ');
const inputsOf = (decision) => decision.inputs.flatMap((run) => run.tables);

function textOf(decision) {
  if (decision === undefined) return 'nothing';
  const inputs = inputsOf(decision).map((table) => table.name);
  return `${decision.kind} ${inputs.join(' ')}${decision.kind === 'drop' ? '' : ` to ${decision.outputLevel}`}`;
}

function pick(tree, options, { now = 0, oldestReader = Number.POSITIVE_INFINITY, settled } = {}) {
  const facts = {
    oldestReader,
    tombstonesOf: (table) => table.tombstones,
    isSettled: (table) => table.name === settled,
  };
  return pickCompaction(tree, options, now, options.style === 'fifo' ? undefined : facts);
}

/** Each line is a title, a tree, the decision, and perhaps other options or circumstances. */
function script(options, lines) {
  test.each(lines)('%s', (_title, tree, decision, more = {}) => {
    expect(textOf(pick(treeOf(tree), { ...options, ...more }, more))).toBe(decision);
  });
}

const APART = 'A g-h 100, B e-f 100, C c-d 100, D a-b 100';

describe('dynamic levels', () =>
  script(DYNAMIC, [
    ['three flushes wait', `0: ${flushes(100, 100, 100)}`, 'nothing'],
    ['the first four go to the last level', `0: ${flushes(...times(4, 100))}`, 'merge t0 t1 t2 t3 to 6'],
    [
      'a large last level gets one above it',
      `0: ${flushes(...times(4, 100))} | 6: X a-z 5000`,
      'merge t0 t1 t2 t3 to 5',
    ],
    [
      'a full level gives up its cheapest table',
      '5: A a-c 300, B d-f 300 | 6: X a-c 4000, Y d-f 1000',
      'merge B Y to 6',
    ],
    [
      'tiny flushes merge with each other',
      `0: ${flushes(5, 5, 5, 5)} | 6: X a-z 900`,
      'merge t0 t1 t2 t3 to 0',
    ],
    ['flushes that do not overlap move', `0: ${APART}`, 'move A B C D to 6'],
    ['crumbs do not', `0: ${APART.replaceAll('100', '5')}`, 'merge A B C D to 6'],
    [
      'tables that only meet at the end of a range deletion move',
      '0: A d-e 100, B c<d 100, C b<c 100, D a<b 100',
      'move A B C D to 6',
    ],
    ['a level that another style left drains', '1: A a-c 100 | 6: X a-z 900', 'move A to 2'],
    ['a long level 0 goes down in parts', `0: ${flushes(...times(70, 9))}`, `merge ${names(6, 69)} to 6`],
  ]));

describe('static levels', () =>
  script(STATIC, [
    ['level 0 goes to level 1', `0: ${flushes(...times(4, 100))}`, 'merge t0 t1 t2 t3 to 1'],
    ['levels within their fixed sizes rest', '1: A a-z 1000 | 2: B a-z 10000 | 6: X a-z 50', 'nothing'],
    ['a level over its size goes down', '1: A a-z 900 | 2: B a-z 10001 | 3: C a-z 50', 'merge B C to 3'],
    ['into an empty level, by a move', '1: A a-c 600, B d-f 600', 'move A to 2'],
    ['but not onto much data', '1: A a-c 600, B d-f 600 | 3: C a-z 9000', 'merge A to 2'],
  ]));

describe('universal', () =>
  script(UNIVERSAL, [
    ['twelve runs rest', `0: ${flushes(...times(11, 10))} | 6: X a-z 1000`, 'nothing'],
    [
      'a thirteenth merges those of like size, as deep as they can go',
      `0: ${flushes(...times(11, 10))} | 4: W a-z 300 | 6: X a-z 1000`,
      `merge ${names(0, 10)} to 3`,
    ],
    [
      'above an older run in level 1, that is level 0',
      `0: ${flushes(...times(11, 10))} | 1: W a-z 300 | 6: X a-z 1000`,
      `merge ${names(0, 10)} to 0`,
    ],
    [
      'and above an older table of level 0',
      `0: ${flushes(...times(11, 10), 300)} | 6: X a-z 1000`,
      `merge ${names(0, 10)} to 0`,
    ],
    [
      'a large run between small ones is not passed over',
      `0: ${flushes(...times(4, 10), 500, ...times(7, 10))} | 6: X a-z 1000`,
      `merge ${names(5, 11)} to 5`,
    ],
    [
      'newer runs as large as the oldest merge with it',
      '0: A a-z 100, B a-z 100 | 5: C a-z 800 | 6: X a-z 1000',
      'merge A B C X to 6',
    ],
    ['and not before', '0: A a-z 100, B a-z 99 | 5: C a-z 800 | 6: X a-z 1000', 'nothing'],
    ['runs that do not overlap move', `0: ${APART}`, 'move A B C D to 6'],
    ['a flush joins a run that it does not overlap', `0: ${APART} | 6: X 0-9 9000`, 'move D to 6'],
    [
      'a long level 0 merges from its old end',
      `0: ${flushes(...times(70, 9))}`,
      `merge ${names(6, 69)} to 6`,
    ],
  ]));

describe('fifo', () => {
  const aged = '0: C a-z 100 at=3000, B a-z 100 at=2000, A a-z 100 at=1000';
  const tiny = (ages) => `0: ${ages.map((at, index) => `t${index} a-z 10 at=${at}`).join(', ')}`;
  script(FIFO, [
    ['tables within maxSize stay', aged, 'nothing', { maxSize: 300 }],
    ['the oldest go to meet it', aged, 'drop B A', { maxSize: 199 }],
    ['tables within ttl stay', aged, 'nothing', { ttl: 500, now: 1499 }],
    ['older ones go', aged, 'drop B A', { ttl: 500, now: 2500 }],
    [
      'an expired table waits for an older one from a clock that ran ahead',
      '0: B a-z 100 at=1000, A a-z 100 at=9000',
      'nothing',
      { ttl: 500, now: 2000 },
    ],
    ['a table of unknown age stays', '0: B a-z 100 at=0, A a-z 100 at=1', 'drop A', { ttl: 5, now: 9000 }],
    [
      'until a newer one expires',
      '0: C a-z 100 at=9000, B a-z 100 at=10, A a-z 100 at=0 | 6: X a-z 100 at=0',
      'drop B A X',
      { ttl: 5, now: 9000 },
    ],
    [
      'the deepest level of another style goes first, by age',
      '0: A a-z 100 at=9 | 5: B a-z 100 at=1 | 6: X a-c 100 at=5, Y d-f 100 at=3',
      'drop Y',
      { maxSize: 300 },
    ],
    [
      'tables that share a key go together',
      '6: X a-c 100 at=1, Y c-f 100 at=2, Z g-h 100 at=3',
      'drop X Y',
      { maxSize: 299 },
    ],
    ['small tables wait', `0: ${flushes(...times(15, 10))}`, 'nothing'],
    ['until they fill one', `0: ${flushes(...times(17, 10), 150)}`, `merge ${names(1, 16)} to 0`],
    ['or a large one follows', `0: ${flushes(100, ...times(4, 10))}`, 'merge t1 t2 t3 t4 to 0'],
    ['or they are a crowd', `0: ${flushes(...times(32, 1), 30)}`, `merge ${names(0, 31)} to 0`],
    [
      'a smaller maxSize makes smaller tables',
      `0: ${flushes(...times(6, 10))}`,
      'merge t1 t2 t3 t4 t5 to 0',
      { maxSize: 1600 },
    ],
    [
      'no merge spans more than a 32nd of ttl',
      tiny([200, 199, 150, 101, 100, 99]),
      'merge t1 t2 t3 t4 to 0',
      { ttl: 3200 },
    ],
    ['or gives an age to a table without one', tiny([0, 0, 0, 0, 5, 5]), 'nothing'],
    [
      'tables of one epoch merge together',
      '0: A a-z 100, B a-z 9, C a-z 9, D a-z 9, E a-c 9 epoch=7, F d-f 100 epoch=7',
      'merge B C D E F to 0',
    ],
  ]);

  test('the next expiry is that of the oldest table', () => {
    expect(nextExpiryMs(treeOf(aged), { ...FIFO, ttl: 500 })).toBe(1500);
    expect(nextExpiryMs(treeOf(aged), FIFO)).toBe(Number.POSITIVE_INFINITY);
    expect(nextExpiryMs(treeOf('0: A a-z 1 at=0'), { ...FIFO, ttl: 500 })).toBe(Number.POSITIVE_INFINITY);
  });
});

const bottom = '6: X a-c 300, Y d-f 300, Z g-i 300';

describe('leveled tombstones', () =>
  script(DYNAMIC, [
    [
      'those for much of what is beneath them go down',
      `0: A d-f 80 garbage=80 | ${bottom}`,
      'merge A Y to 6',
    ],
    ['those for little of it wait', `0: A a-i 80 garbage=80 | ${bottom}`, 'nothing'],
    [
      'older flushes go along, and newer ones stay',
      `0: A a-z 9, B d-f 90 garbage=90, C d-e 9 | ${bottom}`,
      'merge B C Y to 6',
    ],
  ]));

describe('universal tombstones', () => {
  const littered = `0: A a-z 9, B d-f 250 garbage=250 | ${bottom}`;
  script(UNIVERSAL, [
    ['those for little of the tree wait', `0: A d-f 80 garbage=80 | ${bottom}`, 'nothing'],
    ['those for much of it merge with all older runs', littered, 'merge B X Y Z to 6'],
    ['unless a reader needs them', littered, 'nothing', { oldestReader: 5 }],
  ]);
});

describe.each([DYNAMIC, UNIVERSAL])('garbage under $style', (options) => {
  script(options, [
    ['a littered table at the bottom is rewritten', '6: X a-c 100, Y d-f 100 garbage=20', 'merge Y to 6'],
    ['a little is left alone', '6: Y d-f 100 garbage=19', 'nothing'],
    ['so is what a reader may need', '6: Y d-f 100 garbage=50 seq=9', 'nothing', { oldestReader: 8 }],
    ['but no later reader does', '6: Y d-f 100 garbage=50 seq=9', 'merge Y to 6', { oldestReader: 9 }],
    ['what a rewrite could not remove stays', '6: Y d-f 100 garbage=50', 'nothing', { settled: 'Y' }],
    ['and so do merge operands', '6: Y d-f 100 garbage=50 merges=60', 'nothing'],
    ['with nothing beneath, they are not just moved', '0: A a-c 90 garbage=90, B d-f 90', 'merge A B to 6'],
    ['covered tables are dropped', `0: A a<h 5 deletes=a<e+c<h | ${bottom}`, 'drop X Y'],
    ['but not under a reader', `0: A a<h 5 deletes=a<h | ${bottom}`, 'nothing', { oldestReader: 5 }],
    [
      'nor if a key may lie between two ranges',
      '0: A a<d 5 deletes=a<b+b0<d | 6: X a-c 300',
      'merge A X to 6',
    ],
    ['nor if the last key is spared', '0: A a<c 5 deletes=a<c | 6: X a-c 300', 'merge A X to 6'],
    [
      'a range over much of a table goes down',
      '0: A k200<k500 5 deletes=k200<k500 | 6: X k000-k999 900',
      'merge A X to 6',
    ],
    ['a narrow one waits', '0: A k000-k999 5 deletes=k190<k210 | 6: X k000-k999 900', 'nothing'],
    ['one at the bottom is removed', '6: X a-z 900 deletes=b<c', 'merge X to 6'],
  ]);
});

test('only garbage that is newer than the oldest reader waits for it', () => {
  const tree = treeOf('0: A a-z 100 seq=20 | 6: Y d-f 100 garbage=50 seq=9');
  expect([8, 9].map((reader) => awaitsReader(tree, reader))).toEqual([true, false]);
});

describe('a full compaction', () => {
  /** Each merge gives one new table, which is named after its inputs. */
  function sweep(text, options) {
    const full = new FullCompaction(100);
    const steps = [];
    for (let tree = treeOf(text); ; ) {
      const step = full.next(tree, options, 0);
      if (step === undefined) return steps;
      steps.push(textOf(step));
      const inputs = inputsOf(step);
      const name = inputs.map((table) => table.name).join('');
      const outputs = step.kind === 'drop' ? [] : [tableOf(`${name} a-c 100 number=100`, 0)];
      tree = tree.with(inputs, step.outputLevel, outputs);
    }
  }
  const tree = '0: A a-c 100 | 2: B a-c 100 | 3: C a-c 100, D x-z 100';

  test('ends in the last level', () =>
    expect(sweep(tree, DYNAMIC)).toEqual(['merge A B to 2', 'merge AB C to 3', 'merge ABC D to 6']));
  test('ends in the deepest of the static levels', () =>
    expect(sweep(tree, STATIC)).toEqual(['merge A B to 2', 'merge AB C to 3', 'merge D to 3']));
  test('only applies the limits of fifo', () =>
    expect(sweep(tree, { ...FIFO, maxSize: 300 })).toEqual(['drop C']));
  test('takes all of a long level 0', () =>
    expect(sweep(`0: ${flushes(...times(66, 9))}`, UNIVERSAL)).toHaveLength(2));
});

test('writes stall on level 0 when leveled, on all runs when universal, and never under fifo', () => {
  const levelsOf = (options) =>
    [16, 22, 30, 38].map((count) => {
      const tree = treeOf(`0: ${flushes(...times(count, 1))} | 5: W a-z 1 | 6: X a-z 1000`);
      return pressureOf(tree, options).level;
    });
  expect(levelsOf(STATIC)).toEqual([0, 0.375, 0.875, 1]);
  expect(levelsOf(UNIVERSAL)).toEqual([0, 0, 0.5, 1]);
  expect(levelsOf(FIFO)).toEqual([0, 0, 0, 0]);
});

import { expect, test } from 'vitest';
import { compare } from '../../../dist/bench/compare/comparison.js';
import { formatComparison } from '../../../dist/bench/compare/format-comparison.js';

const run = (rate, memory) => ({
  status: 'finished',
  figures: [
    { name: 'put', unit: 'ops/s', value: rate },
    { name: 'peak RSS', unit: 'MiB', value: memory, target: 150 },
  ],
});

test('compares medians with the better peer, and says what did not finish', () => {
  const outcomes = new Map([
    ['shardhost', [run(9000, 200), run(3000, 200), run(1000, 200)]],
    ['rocksdb-js', [run(1000, 900), { status: 'timed out' }, run(2000, 700)]],
    ['classic-level', [run(500, 100), run(500, 100), run(500, 100)]],
  ]);
  expect(formatComparison(compare('one', outcomes)).split('\n')).toEqual([
    'one                shardhost   rocksdb-js   classic-level   ratio',
    '  put (ops/s)          3,000        1,500             500   2.00×',
    '  peak RSS (MiB)         200          800             100   0.50×',
    '  peak RSS of 200 MiB is OVER the target of 150 MiB.',
    '  rocksdb-js timed out in run 2.',
  ]);
});

test('a figure that only shardhost gives has no ratio', () => {
  const peerRun = { status: 'finished', figures: run(1000, 0).figures.slice(0, 1) };
  const outcomes = new Map([
    ['shardhost', [run(2000, 100)]],
    ['classic-level', [peerRun]],
  ]);
  expect(compare('one', outcomes).figures.map(({ ratio }) => ratio)).toEqual([2, null]);
});

test('lmdb has a ratio of its own, and is never the better peer', () => {
  const cpu = { name: 'put, CPU', unit: 'µs/op', value: 5 };
  const withCpu = (rate) => [{ status: 'finished', figures: [run(rate, 0).figures[0], cpu] }];
  const outcomes = new Map([
    ['shardhost', withCpu(2000)],
    ['classic-level', withCpu(1000)],
    ['lmdb', withCpu(8000)],
  ]);
  expect(formatComparison(compare('one', outcomes)).split('\n')).toEqual([
    'one               shardhost   classic-level    lmdb   ratio   to lmdb',
    '  put (ops/s)         2,000           1,000   8,000   2.00×     0.25×',
    '    CPU (µs/op)           5               5       5   1.00×     1.00×',
  ]);
});

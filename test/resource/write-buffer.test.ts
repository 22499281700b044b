import { expect, test } from 'vitest';
import { Field, HOST } from '../../dist/resource/ledger.js';
import { hasRoom, memoryPressure } from '../../dist/resource/write-buffer/admission.js';
import { planFlushes } from '../../dist/resource/write-buffer/flush-policy.js';
import { isPlanDue, WriteBufferManager } from '../../dist/resource/write-buffer/write-buffer-manager.js';
import { ledgerOf } from '../support/ledgers.js';

const take = (ledger, shard, bytes) =>
  [Field.memtableBytes, Field.activeBytes].map((field) => ledger.charge(shard, field, bytes));

test.each([
  ['nothing while there is room', [30, 20, 10], {}, []],
  ['the largest once most of the limit is active', [20, 45, 10], {}, [1]],
  ['down to half when the total is at the limit', [10, 15, 30], { flushing: 45 }, [2]],
  ['nothing more when flushes under way will do', [10, 15, 20], { flushing: 55, neededBytes: 10 }, []],
  ['enough for a waiting write', [10, 15, 20], { flushing: 20, neededBytes: 85 }, [2, 1]],
  ['something, if a writer waits and nothing is under way', [3, 2, 1], { neededBytes: 5 }, [0]],
  ['an idle memtable before a larger busy one', [20, 45, 10], { idleMs: [3000, 0, 0] }, [0]],
  ['one that others have long passed by, in any case', [10, 1, 10], { bypassed: [100, 100, 50] }, [0]],
])(
  'the policy flushes %s',
  (_, sizes, { flushing = 0, neededBytes = 0, idleMs = [], bypassed = [] }, victims) => {
    const activeBytes = sizes.reduce((a, b) => a + b);
    const candidates = sizes.map((size, owner) => ({
      owner,
      activeBytes: size,
      idleMs: idleMs[owner] ?? 0,
      bypassedBytes: bypassed[owner] ?? 0,
    }));
    expect(
      planFlushes({ limit: 100, usedBytes: activeBytes + flushing, activeBytes, neededBytes }, candidates),
    ).toEqual(victims);
  },
);

test('shards that take all they can end up in proportion to their weights, and leave room for a quiet one', () => {
  const ledger = ledgerOf({ writeBufferLimit: 100_000 }, { weight: 3 }, {}, {});
  while ([1, 1, 1, 2].filter((shard) => hasRoom(ledger, shard, 10) && take(ledger, shard, 10)).length > 0);
  expect(ledger.get(1, Field.memtableBytes) / ledger.get(2, Field.memtableBytes)).toBeCloseTo(3, 1);
  expect(hasRoom(ledger, 3, 4000)).toBe(true);
  expect(memoryPressure(ledger, 3)).toBe(0);
});

test('a quiet shard that holds much from before a flood still gets its next chunk, and a busy one does not', () => {
  const ledger = ledgerOf({ writeBufferLimit: 16_000_000 }, {}, {}, {});
  for (const [shard, bytes] of [
    [1, 2_000_000],
    [2, 2_000_000],
    [3, 11_700_000],
  ])
    take(ledger, shard, bytes);
  ledger.set(HOST, Field.takenBytes, 15_700_000);
  ledger.set(1, Field.lastWriteTaken, 2_000_000);
  ledger.set(2, Field.lastWriteTaken, 15_600_000);
  expect([hasRoom(ledger, 1, 30_000), hasRoom(ledger, 1, 100_000), hasRoom(ledger, 2, 30_000)]).toEqual([
    true,
    false,
    false,
  ]);
});

test('pressure rises without a jump from none to a stop', () => {
  const ledger = ledgerOf({ writeBufferLimit: 1000 }, {});
  const pressures = [];
  for (; hasRoom(ledger, 1, 5); take(ledger, 1, 5)) pressures.push(memoryPressure(ledger, 1));
  expect([pressures[100], pressures.at(-1) > 0.95]).toEqual([0, true]);
  for (const [index, pressure] of pressures.slice(1).entries()) {
    expect(pressure - pressures[index]).toBeGreaterThanOrEqual(0);
    expect(pressure - pressures[index]).toBeLessThan(0.05);
  }
});

function managed(...rows) {
  const ledger = ledgerOf(...rows);
  const owners = [...rows.keys()].slice(1);
  const [groups, shards] = [1, undefined].map(
    (isGroup) => new Set(owners.filter((row) => rows[row].isGroup === isGroup)),
  );
  const flushed = [];
  return {
    ledger,
    flushed,
    manager: new WriteBufferManager(ledger, { groups, shards }, (shard) => flushed.push(shard)),
  };
}

test('a writer is woken when the flush that was asked for it has freed memory, and that is asked once', () => {
  const { ledger, flushed, manager } = managed({ writeBufferLimit: 100 }, {}, {});
  let isWoken = false;
  take(ledger, 1, 65);
  manager.wait(2, 40, false, () => {
    isWoken = true;
  });
  manager.plan(0);
  manager.plan(1);
  expect([flushed, isWoken]).toEqual([[1], false]);
  take(ledger, 1, -65);
  manager.plan(2);
  expect(isWoken).toBe(true);
});

test('memory behind a slow flush stops counting as about to return', () => {
  const { ledger, flushed, manager } = managed({ writeBufferLimit: 100 }, {}, {});
  ledger.charge(1, Field.memtableBytes, 70);
  take(ledger, 2, 24);
  manager.plan(500);
  expect(flushed).toEqual([]);
  manager.plan(1500);
  expect(flushed).toEqual([2]);
});

test("a group's limit flushes only its own shards", () => {
  const { ledger, flushed, manager } = managed(
    { writeBufferLimit: 1000 },
    { isGroup: 1, writeBufferLimit: 100 },
    { parent: 1 },
    {},
  );
  take(ledger, 2, 75);
  take(ledger, 3, 300);
  expect([isPlanDue(ledger, 2), isPlanDue(ledger, 3), ledger.get(HOST, Field.activeBytes)]).toEqual([
    true,
    false,
    375,
  ]);
  manager.plan(0);
  expect(flushed).toEqual([2]);
});

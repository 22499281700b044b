import { expect, test } from 'vitest';
import { BandwidthLimiter, grantBytes } from '../../dist/resource/bandwidth-limiter.js';
import { Field, HOST } from '../../dist/resource/ledger.js';
import { WriteShares } from '../../dist/resource/write-shares.js';
import { pressureOf, WriteThrottle } from '../../dist/src/write/write-throttle.js';
import { ledgerOf } from '../support/ledgers.js';
import { ManualClock } from '../support/manual-clock.js';

const RATE = 1_000_000;

function saturated(...rows) {
  const [ledger, clock] = [ledgerOf(...rows), new ManualClock()];
  const limiter = new BandwidthLimiter(ledger, clock);
  const stopped = new Set();
  const start = (owner) => {
    const granted = () => clock.after(1, () => stopped.has(owner) || start(owner));
    limiter.request({ owner, bytes: grantBytes(limiter.rateOf(owner)), rank: 0, granted });
  };
  /** Each row's part of `RATE` over ten seconds. */
  const measure = () => {
    const before = rows.map((_, row) => ledger.get(row, Field.ioBytes));
    clock.advance(10_000);
    return rows.map((_, row) => Math.round((ledger.get(row, Field.ioBytes) - before[row]) / RATE / 0.5) / 20);
  };
  return { ledger, clock, limiter, stopped, start, measure };
}

test('bandwidth goes by weight, is lent out when idle, is taken back, and follows a new rate', () => {
  const { ledger, limiter, stopped, start, measure } = saturated({ ioRate: RATE }, { weight: 3 }, {});
  start(2);
  expect(measure()).toEqual([1, 0, 1]);
  start(1);
  expect(measure()).toEqual([1, 0.75, 0.25]);
  stopped.add(2);
  ledger.set(HOST, Field.ioRate, RATE / 2);
  limiter.review();
  expect(measure()).toEqual([0.5, 0.5, 0]);
});

test("a group gets no more than its own rate, and the others the rest of the host's", () => {
  const { start, measure } = saturated(
    { ioRate: RATE },
    { isGroup: 1, ioRate: RATE / 5 },
    { parent: 1 },
    { parent: 1 },
    {},
  );
  for (const owner of [2, 3, 4]) start(owner);
  expect(measure()).toEqual([1, 0.2, 0.1, 0.1, 0.8]);
});

test('a large request lets small ones by, and withdrawing the first waiter strands nobody', () => {
  const { clock, limiter } = saturated({ ioRate: RATE }, {}, {}, {});
  const order = [];
  const requests = [
    [1, 100 * RATE],
    [2, 2 * RATE],
    [3, 1000],
  ].map(([owner, bytes]) => ({ owner, bytes, rank: 0, granted: () => order.push(owner) }));
  for (const request of requests) limiter.request(request);
  clock.advance(200);
  limiter.withdraw(requests[0]);
  clock.advance(2100);
  expect([order, clock.timerCount]).toEqual([[3, 2], 0]);
});

test("behind a full rate, tenants' writes keep to their weights, and a stuck one does not stop the other", () => {
  const ledger = ledgerOf({ ioRate: RATE }, { weight: 3 }, {});
  let nowMs = 0;
  let isFull = true;
  const shares = new WriteShares(ledger, () => (isFull ? nowMs : 0));
  /** Each shard writes what it can, up to its own pace in bytes a millisecond. */
  const run = (paces) => {
    const before = [1, 2].map((shard) => ledger.get(shard, Field.writtenBytes));
    for (const endMs = nowMs + 10_000; nowMs < endMs; nowMs += 50) {
      shares.update([1, 2], nowMs);
      for (const shard of [1, 2]) {
        const allowed = ledger.get(shard, Field.writeAllowance) - ledger.get(shard, Field.writtenBytes);
        ledger.add(shard, Field.writtenBytes, Math.max(0, Math.min(allowed, 50 * paces[shard - 1])));
        ledger.set(shard, Field.wasHeldBack, 1);
      }
    }
    return [1, 2].map((shard) => ledger.get(shard, Field.writtenBytes) - before[shard - 1]);
  };
  const [heavy, light] = run([600, 600]);
  expect(heavy / light).toBeCloseTo(3, 0);
  expect(run([0, 600])[1]).toBeGreaterThan(RATE / 2);
  isFull = false;
  expect(run([0, 600])[1]).toBe(6 * RATE);
});

test('the slowdown of writes deepens with level 0 and with debt, and reaches the stop last', () => {
  const options = { targetFileSize: 10, levelBaseSize: 100, dynamicLevels: true };
  const treeOf = (files, level5Bytes) => {
    const levelBytes = [files, 0, 0, 0, 0, level5Bytes, 1000];
    return {
      levelBytes,
      levels: levelBytes.map((bytes, level) => Array(level === 0 ? files : Math.sign(bytes))),
    };
  };
  expect([4, 16, 24, 32].map((files) => pressureOf(treeOf(files, 0), options).level)).toEqual([0, 0, 0.5, 1]);
  expect(pressureOf(treeOf(0, 100), options).level).toBe(0);
  expect(pressureOf(treeOf(0, 3000), options)).toMatchObject({ reason: 'compactionDebt', isUrgent: true });
  const delays = [0.3, 0.5, 0.7].map((pressure) => {
    const throttle = new WriteThrottle();
    throttle.book(2 ** 20, pressure, Number.POSITIVE_INFINITY, 0);
    return Math.round(throttle.delayMs(0));
  });
  expect(delays).toEqual([31, 125, 500]);
});

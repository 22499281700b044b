import { setImmediate } from 'node:timers/promises';
import { expect, test } from 'vitest';
import { BandwidthLimiter } from '../../dist/resource/bandwidth-limiter.js';
import { CompactionPool } from '../../dist/resource/compaction-pool/compaction-pool.js';
import { JobSignals } from '../../dist/resource/compaction-pool/job-signals.js';
import { Field, HOST, Tally } from '../../dist/resource/ledger.js';
import { ledgerOf } from '../support/ledgers.js';
import { ManualClock } from '../support/manual-clock.js';

const STEP_MS = 10;

/** A pool whose jobs do nothing but take time on a manual clock. */
function simulatedPool(...rows) {
  const [ledger, clock] = [ledgerOf(...rows), new ManualClock()];
  const finished = [];
  const ranMs = rows.map(() => 0);
  const startThread = (onPause) => ({
    async run({ id, owner, work, signals: memory }) {
      const signals = new JobSignals(memory);
      for (let ms = 0; ms < work.ms && !signals.isCancelled; ms += STEP_MS) {
        await new Promise((resolve) => clock.after(STEP_MS, resolve));
        ranMs[owner] += STEP_MS;
        if (signals.isAskedToPause) await signals.pause(() => onPause({ id, bytes: 0 }));
      }
      return { result: signals.isCancelled ? undefined : work.name, bytes: 0 };
    },
    async close() {},
  });
  const pool = new CompactionPool(ledger, clock, new BandwidthLimiter(ledger, clock), startThread);
  const submit = (owner, kind, ms, reserveBytes = 0) =>
    pool
      .submit({ owner, kind, plan: async () => ({ work: { name: `${kind} ${owner}`, ms }, reserveBytes }) })
      .then((name) => finished.push(name));
  const run = async (ms) => {
    for (let passed = 0; passed < ms; passed += STEP_MS) {
      for (let turn = 0; turn < 3; turn++) await setImmediate();
      clock.advance(STEP_MS);
    }
    await setImmediate();
  };
  return { ledger, pool, submit, run, finished, ranMs };
}

test('flushes go first, then shards close to a stall, then priority', async () => {
  const { submit, run, finished } = simulatedPool(
    { threadLimit: 1 },
    {},
    { weight: 0.25 },
    {},
    { weight: 4 },
    { isNearStall: 1, weight: 0.25 },
    { weight: 0.25 },
  );
  void submit(1, 'flush', 20);
  for (const owner of [2, 3, 4, 5]) void submit(owner, 'compaction', 20);
  void submit(6, 'flush', 20);
  await run(200);
  expect(finished).toEqual([
    'flush 1',
    'flush 6',
    'compaction 5',
    'compaction 4',
    'compaction 3',
    'compaction 2',
  ]);
});

test('a long compaction on the only thread gives way to a flush at once, and goes on after it', async () => {
  const { submit, run, finished } = simulatedPool({ threadLimit: 1 }, {}, {});
  void submit(1, 'compaction', 500);
  await run(100);
  void submit(2, 'flush', 20);
  await run(50);
  expect(finished).toEqual(['flush 2']);
  await run(450);
  expect(finished).toEqual(['flush 2', 'compaction 1']);
});

test('compactions leave a thread for flushes, and share theirs by weight', async () => {
  const { pool, submit, run, ranMs } = simulatedPool({ threadLimit: 2 }, { weight: 3 }, {});
  for (const owner of [1, 2]) void submit(owner, 'compaction', 100_000);
  await run(4000);
  expect(pool.peak).toBe(1);
  expect(ranMs[1] / ranMs[2]).toBeGreaterThan(2.4);
  expect(ranMs[1] / ranMs[2]).toBeLessThan(3.6);
  for (const owner of [1, 2]) pool.cancel(owner, 'compaction');
  await run(50);
  expect(pool.use().size).toBe(0);
});

test('endless flushes do not starve a compaction of the lowest priority', async () => {
  const { submit, run, finished } = simulatedPool(
    { threadLimit: 1 },
    { weight: 4 },
    { weight: 4 },
    { weight: 0.01 },
  );
  const flushForEver = (owner) => submit(owner, 'flush', 30).then(() => flushForEver(owner));
  void flushForEver(1);
  void flushForEver(2);
  void submit(3, 'compaction', 200);
  await run(3000);
  expect(finished).toContain('compaction 3');
  expect(finished.length, 'the flushes had most of the time').toBeGreaterThan(70);
});

test('compactions reserve their space, so near a disk limit they run one at a time', async () => {
  const { ledger, pool, submit, run, finished } = simulatedPool({ threadLimit: 4, diskLimit: 100 }, {}, {});
  for (const owner of [1, 2]) void submit(owner, 'compaction', 100, 120);
  await run(50);
  expect([pool.use().get(HOST), ledger.tally(HOST, Tally.reservedDiskBytes)]).toEqual([
    { running: 1, queued: 1 },
    120,
  ]);
  await run(200);
  expect([finished.length, ledger.tally(HOST, Tally.reservedDiskBytes)]).toEqual([2, 0]);
});

test('the pool follows a change of its size', async () => {
  const { ledger, pool, submit, run } = simulatedPool({ threadLimit: 1 }, {}, {}, {});
  for (const owner of [1, 2, 3]) void submit(owner, 'flush', 2000);
  for (const threads of [3, 1]) {
    ledger.set(HOST, Field.threadLimit, threads);
    pool.schedule();
    await run(200);
    expect(pool.use().get(HOST).running).toBe(threads);
  }
});

test('cancelling a paused job does not wait for the job that has its thread', async () => {
  const { pool, submit, run, finished } = simulatedPool({ threadLimit: 1 }, {}, {});
  void submit(1, 'compaction', 10_000);
  await run(30);
  void submit(2, 'flush', 400);
  await run(30);
  pool.cancel(1, 'compaction');
  await run(50);
  expect(finished).toEqual([undefined]);
  await run(400);
  expect(finished).toEqual([undefined, 'flush 2']);
});

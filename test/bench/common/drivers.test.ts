import { setImmediate } from 'node:timers/promises';
import { expect, onTestFinished, test, vi } from 'vitest';
import { driveAtRate, driveConcurrently } from '../../../dist/bench/common/drivers.js';

test('calls that are held back keep the time at which they were due', async () => {
  vi.useFakeTimers({ toFake: ['setTimeout', 'clearTimeout', 'performance'] });
  onTestFinished(() => {
    vi.useRealTimers();
  });
  const dueTimes = [];
  const finishers = [];
  const driver = driveAtRate({ perSecond: 100, maxInFlight: 2, phase: 0.5 }, (dueMs) => {
    dueTimes.push(dueMs);
    return new Promise((resolve) => finishers.push(resolve));
  });
  await vi.advanceTimersByTimeAsync(100);
  expect(dueTimes).toEqual([5, 15]);
  finishers[0]();
  await vi.advanceTimersByTimeAsync(2);
  expect(dueTimes).toEqual([5, 15, 25]);

  const stopped = driver.stop();
  for (const finish of finishers) finish();
  expect(await stopped).toBe(7);
});

test('keeps the given number of calls in flight, and waits for them when stopped', async () => {
  let inFlight = 0;
  const driver = driveConcurrently(5, async () => {
    inFlight++;
    await setImmediate();
    inFlight--;
  });
  expect(inFlight).toBe(5);
  await driver.stop();
  expect(inFlight).toBe(0);
});

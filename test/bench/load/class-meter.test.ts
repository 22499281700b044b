import { expect, test } from 'vitest';
import { ClassMeter, intervalMsAt } from '../../../dist/bench/load/class-meter.js';

test('each point has the operations since the one before', () => {
  const meter = new ClassMeter();
  for (const latencyMs of [0.1, 0.1, 0.2]) meter.record(0, latencyMs);
  meter.endInterval(500);
  meter.endInterval(1000);
  expect(meter.series).toEqual([
    { atMs: 500, operationsPerSecond: 6, p50Ms: 0.1, p99Ms: 0.2 },
    { atMs: 1000, operationsPerSecond: 0, p50Ms: null, p99Ms: null },
  ]);
  expect(meter.phases[0].count).toBe(3);
});

test('the number of points is bounded, and a long run that ends early still has detail', () => {
  const WEEK_MS = 7 * 24 * 3_600_000;
  const points = (endMs, classes = 1) => {
    let count = 0;
    for (let atMs = 0; atMs < endMs; atMs += intervalMsAt(atMs, WEEK_MS, classes)) count++;
    return count;
  };
  expect(points(WEEK_MS)).toBeLessThan(600);
  expect(points(WEEK_MS, 1000) * 1000).toBeLessThan(600 * 50);
  expect(points(10_000)).toBeGreaterThan(30);
});

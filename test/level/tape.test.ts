import { expect, test } from 'vitest';
import { runTapeTest } from './tape.ts';

test.each([
  ['a loose equality', async (t) => t.is(1, '1')],
  ['a deep difference', async (t) => t.same([Buffer.of(1)], [Buffer.of(2)])],
  ['a plan that is not met', async (t) => t.plan(1)],
  ['a plan that is passed', (t) => [t.plan(1), t.pass(), t.pass()]],
  ['a failure that the test catches', (t) => Promise.resolve('why').then(t.fail).catch(t.pass)],
  ['a rejection', () => Promise.reject(new Error('why'))],
])('the stand-in for tape fails %s', async (_name, body) => {
  await expect(runTapeTest(body)).rejects.toThrow();
});

test('it waits for the planned assertions of a test that returns no promise', async () => {
  expect(await runTapeTest((t) => [t.plan(1), setTimeout(t.pass, 5)])).toBe(1);
});

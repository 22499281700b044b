import { mkdtempSync, rmSync } from 'node:fs';
import { createRequire } from 'node:module';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { afterAll, expect, test } from 'vitest';
import { openHost } from '../../dist/shards/index.js';
import { ShardLevel } from '../../dist/shards/level/index.js';
import { declared, namesOf } from '../support/hosts.ts';
import { runTapeTest } from './tape.ts';

// The suite wants each new, empty database at once. A declared shard costs nothing until it is used.
const unused = namesOf(2000);
const dir = mkdtempSync(join(tmpdir(), 'shardhost-test-'));
const host = await openHost({ dir, log: { level: 'silent' }, shards: declared(unused) });
let assertions = 0;

afterAll(async () => {
  await host.close();
  rmSync(dir, { recursive: true });
});

createRequire(import.meta.url)('abstract-level/test')({
  factory: (options) => new ShardLevel(host, unused.pop(), options),
  test: (name, body) =>
    test(name, async () => {
      assertions += await runTapeTest(body);
    }),
});

test('the suite ran, and left no iterator open', async () => {
  expect(assertions).toBeGreaterThan(4000);
  const { shards } = await host.stats();
  expect(Object.values(shards).filter(({ iterators }) => iterators > 0)).toEqual([]);
});

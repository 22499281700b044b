import { mkdtempSync, readdirSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join, resolve } from 'node:path';
import { fileURLToPath } from 'node:url';
import fc from 'fast-check';
import { pino } from 'pino';
import { expect, onTestFinished, test } from 'vitest';
import { loadHostConfig, parseShardOptions } from '../../dist/config/host-config.js';

const MIB = 2 ** 20;
const examples = new URL('../../config/examples/', import.meta.url);

async function problems(source) {
  const error = await loadHostConfig(source).catch((thrown) => thrown);
  expect(error.code).toBe('CONFIG_INVALID');
  return error.message.split('\n');
}

test.each(readdirSync(examples))('loads the example %s', async (name) => {
  const config = await loadHostConfig(new URL(name, examples));
  expect(config.dir).toBe(fileURLToPath(new URL('data', examples)));
  expect(config.warnings).toEqual([]);
});

test('needs only dir', async () => {
  expect(await loadHostConfig({ dir: 'data', $schema: 'x' })).toEqual({
    dir: resolve('data'),
    baseDir: resolve('.'),
    workers: expect.any(Number),
    log: { level: 'warn' },
    resources: {
      blockCache: { capacity: 256 * MIB, policy: 'lru', compressedCapacity: 0 },
      writeBufferManager: { limit: 128 * MIB, chargeToCache: true },
      compactionPool: { threads: expect.any(Number) },
      compactionIo: { rate: null },
      disk: { limit: null },
      openFiles: { limit: expect.any(Number) },
      deletion: { rate: 256 * MIB },
    },
    statedResources: {},
    groups: new Map(),
    defaults: {},
    shards: new Map(),
    warnings: [],
  });
});

test.each([
  [{ capacity: '16MiB' }, {}, 16, 8],
  [{}, { limit: '8MiB' }, 256, 8],
  [{}, { limit: '1GiB' }, 2048, 1024],
  [{}, { limit: '32GiB' }, 32_768, 32_768],
  [{ capacity: '8MiB' }, { limit: '8MiB' }, 8, 8],
  [{ capacity: '8MiB' }, { limit: '64MiB', chargeToCache: false }, 8, 64],
])(
  'completes the cache %j and the write buffers %j',
  async (blockCache, writeBufferManager, capacity, limit) => {
    const { resources } = await loadHostConfig({ dir: 'd', resources: { blockCache, writeBufferManager } });
    expect([resources.blockCache.capacity, resources.writeBufferManager.limit]).toEqual([
      capacity * MIB,
      limit * MIB,
    ]);
  },
);

test('takes a compressed cache that is off or of a useful size, for the host only', async () => {
  const configOf = (compressedCapacity) => ({ dir: 'd', resources: { blockCache: { compressedCapacity } } });
  const { blockCache } = (await loadHostConfig(configOf('64MiB'))).resources;
  expect([blockCache.capacity, blockCache.compressedCapacity]).toEqual([256 * MIB, 64 * MIB]);
  expect((await loadHostConfig(configOf(0))).resources.blockCache.compressedCapacity).toBe(0);
  expect((await problems(configOf(64))).join()).toMatch(
    /compressedCapacity.*expected 0, or at least 128 KiB/,
  );
  const groups = { g: { resources: configOf('1MiB').resources } };
  expect((await problems({ dir: 'd', groups })).join()).toContain('compressedCapacity');
});

test('takes a logger in either place', async () => {
  const logger = pino({ level: 'debug' });
  const logOf = async (log) => (await loadHostConfig({ dir: 'd', log })).log;
  expect((await logOf(logger)).logger).toBe(logger);
  expect((await logOf({ logger })).level).toBe('debug');
  expect((await logOf({ logger, level: 'error' })).level).toBe('error');
});

test('keeps awkward shard names, and starts paths at the file', async () => {
  const folder = mkdtempSync(join(tmpdir(), 'shardhost-config-'));
  onTestFinished(() => rmSync(folder, { recursive: true }));
  const names = ['__proto__', 'constructor', 'a/b', '..', 'é'.repeat(512)];
  const entries = names.map((name, i) => `"${name}": { "path": "d/shards${i}", "blockSize": "1KiB" }`);
  writeFileSync(join(folder, 'host.json'), `{ "dir": "d", "shards": { ${entries} } }`);
  expect([...(await loadHostConfig(join(folder, 'host.json'))).shards]).toEqual(
    names.map((name, i) => [name, { path: join(folder, 'd', `shards${i}`), options: { blockSize: 1024 } }]),
  );
});

test('reports contradictions together with every other problem', async () => {
  const found = await problems({
    dir: 'd',
    workers: 0,
    log: { logger: 1 },
    resources: { blockCache: { capacity: '8MiB', policy: 'arc' }, writeBufferManager: { limit: '9MiB' } },
    defaults: { path: 'p', bloom: 1 },
    shards: {
      '': {},
      '\ud800': {},
      ['é'.repeat(513)]: {},
      a: { path: 'p', blockSize: '1,5KB' },
      'a/b': { path: './p/' },
      c: { path: 'd' },
      d: { path: 'd/trash' },
      e: { path: 'd/shards/..x' },
      f: null,
    },
  });
  const expected = [
    'config: workers: found 0; expected a whole number from 1 to 64',
    'log.logger: found 1; expected a pino logger',
    'resources.blockCache.policy: found "arc"; expected one of "lru", "clock"',
    'writeBufferManager.limit: found "9MiB"; expected at most blockCache.capacity (8 MiB)',
    'defaults.path: found "p"; a path is allowed only',
    'defaults.bloom: unknown key; did you mean "bloomBitsPerKey"?',
    'must not be empty',
    'lone surrogate',
    '1024 bytes of UTF-8, not 1026',
    'shards.a.blockSize: found "1,5KB"; expected a size from 64 B to 4 MiB',
    'shards.f: found null; expected an object',
    'shards["a/b"].path: found "./p/"; expected a folder of its own, but shards.a has',
    'shards.c.path: found "d"; expected a folder other than dir',
    'shards.d.path: found "d/trash"; expected a folder outside',
    'shards.e.path: found "d/shards/..x"; expected a folder outside',
  ];
  expect(found).toEqual(expected.map((part) => expect.stringContaining(part)));
});

test('refuses what is no config', async () => {
  expect(await problems({})).toEqual(['config: dir: found nothing; expected the path of a folder']);
  for (const source of [undefined, null, '', 7, new URL('data:,'), { dir: 'd', shards: ['a'] }])
    await problems(source);
});

test('fails with nothing but CONFIG_INVALID', async () => {
  const key = fc.constantFrom(
    ...'dir log resources blockCache writeBufferManager limit shards path defaults'.split(' '),
  );
  const property = fc.asyncProperty(
    fc.object({ key, maxDepth: 3, withBigInt: true, withMap: true }),
    async (input) => {
      await loadHostConfig({ dir: 'd', ...input }).catch((error) =>
        expect(error.code).toBe('CONFIG_INVALID'),
      );
    },
  );
  await fc.assert(property, { seed: 1, numRuns: 300 });
});

test('checks the options of createShard', () => {
  expect(parseShardOptions(undefined, 'a')).toEqual({});
  expect(parseShardOptions({ compaction: { levelBaseSize: '1MiB' } }, 'a')).toEqual({
    compaction: { levelBaseSize: MIB },
  });
  expect(() => parseShardOptions({ path: 'p' }, 'a')).toThrow('options of shard "a": path: found "p"');
  expect(() => parseShardOptions({ height: 2 }, 'a')).toThrow('height: unknown key');
});

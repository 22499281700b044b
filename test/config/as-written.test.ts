import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { loadWorkload } from '../../dist/bench/load/workload.js';
import { loadHostConfig } from '../../dist/config/host-config.js';
import { newFolder } from '../support/hosts.js';

function saved(content) {
  const file = join(newFolder(), 'a.json');
  writeFileSync(file, content);
  return file;
}

test('quotes, case and spaces change nothing, in a config or a workload', async () => {
  const clean = {
    directIo: true,
    weight: 1000,
    wal: 'sync',
    mergeOperator: 'max',
    limits: { writeRate: 2 ** 28 },
  };
  const typed = Object.freeze({
    directIo: 'true',
    weight: '1e3',
    wal: ' SYNC',
    mergeOperator: 'Max',
    limits: { writeRate: '256 mib / s' },
  });
  const configOf = (options) => ({
    dir: 'd',
    groups: { true: {} },
    shards: { a: options, b: { group: 'true' } },
  });
  expect(await loadHostConfig(configOf(typed))).toEqual(await loadHostConfig(configOf(clean)));

  const text = `\ufeff// note\r\n{"tenants": [{"name": "t", "preload": "False", "count": "2", "options": ${JSON.stringify(typed)},},]}`;
  expect(await loadWorkload(saved(Buffer.from(text, 'utf16le')))).toEqual(
    await loadWorkload({ tenants: [{ name: 't', preload: false, count: 2, options: clean }] }),
  );
});

test.each([
  ['a decimal comma', '{"dir": "d",\n"defaults": {"blockSize": "1,5GB"}}', /:2: .*decimal point/],
  ['a bare decimal comma', '{"dir": "d",\n"defaults": {"blockSize": 1,5GB}}', /:2: .*decimal point/],
  ['a bare unit', '{"dir": "d",\n"defaults": {"blockSize": 4KiB}}', /:2: .*goes in quotes/],
  ['a word that is no boolean', '{"dir": "d",\n"defaults": {"directIo": "yes"}}', /:2: .*true or false/],
  [
    'a code page after U+FFFD',
    Buffer.from('{"dir": "\xef\xbf\xbd",\r\r"\xe9": 1}', 'latin1'),
    /:3: .*code page/,
  ],
  ['UTF-32', Buffer.from([0xff, 0xfe, 0, 0, 0x7b, 0, 0, 0]), /:1: .*UTF-32/],
  ['65 levels', `{"dir": "d", "$schema":\n${'['.repeat(64)}${']'.repeat(64)}}`, /:2: .*64 levels/],
  [
    'a flood of keys',
    `{${Array.from({ length: 500 }, (_, i) => `"k${i}": 1`)}}`,
    /more problems than these 100$/,
  ],
])('names the line and the cause of %s', async (_, content, expected) => {
  await expect(loadHostConfig(saved(content))).rejects.toThrow(expected);
});

test('refuses a cyclic or very deep object by its first wrong key', async () => {
  const cyclic = { directIo: 'true', families: {} };
  cyclic.families.f = cyclic;
  let deep = {};
  for (let level = 0; level < 100_000; level++) deep = { compaction: deep };
  for (const options of [cyclic, deep]) {
    const refusal = { code: 'CONFIG_INVALID', message: expect.stringContaining('unknown key') };
    await expect(loadHostConfig({ dir: 'd', defaults: options })).rejects.toMatchObject(refusal);
    await expect(loadWorkload({ tenants: [{ name: 't', options }] })).rejects.toMatchObject(refusal);
  }
});

test('limits that contradict each other are warnings, each given once with its line', async () => {
  const file = saved(`{ "dir": "d",
    "resources": { "disk": { "limit": "10GiB" }, "compactionIo": { "rate": "8MiB/s" } },
    "groups": { "g": { "resources": { "compactionIo": { "rate": "9MiB/s" }, "disk": { "limit": "1GiB" },
      "blockCache": { "capacity": "8MiB" }, "writeBufferManager": { "limit": "9MiB" } } } },
    "defaults": { "limits": { "cache": "1GiB" } },
    "shards": { "a": {}, "b": { "writeBufferSize": "1GiB" },
      "c": { "group": "g", "limits": { "disk": "2GiB", "cache": null } },
      "d": { "families": { "f": { "compaction": { "style": "fifo", "maxSize": "20GiB" } } } } } }`);
  const expected = [
    ':3: groups.g.resources.compactionIo.rate: 9 MiB/s is more than resources.compactionIo.rate (8 MiB/s)',
    ':4: groups.g.resources.writeBufferManager.limit: 9 MiB is more than groups.g.resources.blockCache.capacity',
    ':5: defaults.limits.cache: 1 GiB is more than resources.blockCache.capacity (256 MiB)',
    ':6: shards.b.writeBufferSize: 1 GiB is more than resources.writeBufferManager.limit (128 MiB)',
    ':7: shards.c.limits.disk: 2 GiB is more than groups.g.resources.disk.limit (1 GiB)',
    ':8: shards.d.families.f.compaction.maxSize: 20 GiB is more than resources.disk.limit (10 GiB), so writes',
  ];
  expect((await loadHostConfig(file)).warnings).toEqual(
    expected.map((part) => expect.stringContaining(part)),
  );
});

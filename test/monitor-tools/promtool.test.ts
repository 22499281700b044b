import { spawnSync } from 'node:child_process';
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { binary, fill, KIB, namesOf, newFolder, TINY, testHost } from '../support/hosts.js';
import { HOSTILE_NAMES } from './samples.js';

function promtool(args, input = '') {
  const { error, status, stdout, stderr } = spawnSync('promtool', args, { input, encoding: 'utf8' });
  if (error) throw new Error(`cannot run promtool, of Debian's package "prometheus": ${error.message}`);
  return { status, output: stdout + stderr };
}

async function checkedMetrics(host) {
  const response = await fetch(`${host.monitorUrl}/metrics`);
  expect(response.headers.get('content-type')).toBe('text/plain; version=0.0.4; charset=utf-8');
  const text = await response.text();
  expect(promtool(['check', 'metrics'], text)).toEqual({ status: 0, output: '' });
  return text;
}

test('accepts the metrics of an empty host, and of one with groups, stalls, tables and hostile names', async () => {
  const group = 'a "group"\n';
  const host = await testHost({
    monitor: { port: 0 },
    resources: { compactionIo: { rate: '64MiB/s' }, disk: { limit: '1GiB' } },
    groups: { [group]: { resources: { disk: { limit: '100MiB' } } } },
  });
  expect(await checkedMetrics(host)).toContain('shardhost_shards 0\n');

  for (const name of HOSTILE_NAMES)
    await host.createShard(name, { ...TINY, group, limits: { writeRate: '64KiB/s' } });
  await Promise.all(HOSTILE_NAMES.map((name) => fill(binary(host, name), 128 * KIB)));
  const text = await checkedMetrics(host);
  expect(text).toContain('shardhost_shard_stall_seconds_total{shard="__proto__",reason="writeRate"}');
  expect(text).toContain('shardhost_group_disk_limit_bytes{group="a \\"group\\"\\n"} 104857600\n');
});

test('accepts the metrics of a host with 10,000 shards, which stay small', async () => {
  const shards = Object.fromEntries(namesOf(10_000).map((name) => [name, {}]));
  const host = await testHost({ monitor: { port: 0 }, shards });
  await host.shard('s7654').put('key', 'value');
  const text = await checkedMetrics(host);
  expect(text).toContain('shardhost_shards 10000\n');
  expect(text).toContain('{shard="s7654"}');
  expect(text.length).toBeLessThan(150 * KIB);
  expect((await (await fetch(host.monitorUrl)).text()).length).toBeLessThan(150 * KIB);
});

test("accepts the manual's scrape config", () => {
  const manual = readFileSync(new URL('../../docs/monitoring.md', import.meta.url), 'utf8');
  const file = join(newFolder(), 'prometheus.yml');
  writeFileSync(file, /```yaml\n(.*?)```/s.exec(manual)[1]);
  expect(promtool(['check', 'config', file])).toMatchObject({ status: 0 });
});

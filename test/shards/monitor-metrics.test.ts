import { readFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import * as definitions from '../../dist/shards/monitor/metrics/definitions.js';
import { Exposition } from '../../dist/shards/monitor/metrics/exposition.js';
import { HOSTILE_NAMES, hostStats, shardStats, UNSEEN } from '../monitor-tools/samples.js';
import { namesOf } from '../support/hosts.js';

function seriesOf(text) {
  const lines = text.split('\n').filter((line) => line !== '' && !line.startsWith('#'));
  return new Map(
    lines.map((line) => /^(.*) (\S+)$/.exec(line)).map(([, name, value]) => [name, Number(value)]),
  );
}

const shardsIn = (text) =>
  [...text.matchAll(/^shardhost_shard_disk_bytes\{shard="(.*)"\} /gm)].map(([, name]) => name);
const writing = (names, bytes) =>
  names.map((name, index) => [name, shardStats({ writtenBytes: bytes(index) })]);

test('of 10,000 shards, the failing and the busiest have series, and the totals cover all', async () => {
  const shards = writing(namesOf(10_000), (index) => index);
  shards[0][1].error = { code: 'NO_SPACE', message: '' };
  const stats = hostStats(shards);
  stats.groups = Object.fromEntries(namesOf(500).map((name) => [name, { resources: stats.resources }]));
  const text = await new Exposition().render(0, stats);
  expect(shardsIn(text)).toEqual(['s0', ...namesOf(10_000).slice(-99)]);
  const series = seriesOf(text);
  expect(series.size).toBeLessThan(3000);
  expect(series.get('shardhost_shards')).toBe(10_000);
  expect(series.get('shardhost_written_bytes_total')).toBe((9999 * 10_000) / 2);
  expect(series.get('shardhost_shards_failing_by_code{code="NO_SPACE"}')).toBe(1);
  expect(series.has('shardhost_disk_limit_bytes')).toBe(false);
});

test('no counter falls as shards come, go and change places', async () => {
  const exposition = new Exposition();
  const written = new Map(namesOf(300).map((name) => [name, 0]));
  const highest = new Map();
  const everReported = new Set();
  let total = 0;
  for (let round = 0; round < 12; round++) {
    written.delete(`s${20 * round - 20}`);
    written.set(`new${round}`, 0);
    for (const name of [...written.keys()].slice(20 * round, 20 * round + 60)) {
      written.set(name, written.get(name) + 1000 * 2 ** round);
      total += 1000 * 2 ** round;
    }
    const shards = [...written].map(([name, bytes]) => [
      name,
      shardStats({ writtenBytes: bytes, stalledMs: { flush: bytes } }),
    ]);
    const text = await exposition.render(15_000 * round, hostStats(shards));
    const series = seriesOf(text);
    const counters = [...series].filter(([name]) => /_total\b/.test(name));
    expect(counters.filter(([name, value]) => value < highest.get(name))).toEqual([]);
    for (const [name, value] of counters) highest.set(name, value);
    expect(series.get('shardhost_written_bytes_total')).toBe(total);
    expect(series.get('shardhost_stall_seconds_total{reason="flush"}')).toBe(total / 1000);
    expect(shardsIn(text)).toHaveLength(100);
    for (const name of shardsIn(text)) everReported.add(name);
    expect(everReported.size).toBeLessThanOrEqual(100 + 10 * round);
  }
  expect(everReported.size).toBeGreaterThan(150);
});

test('shards that are about as busy as the reported ones do not displace them', async () => {
  const exposition = new Exposition();
  const reported = async (atMs, bytes) =>
    shardsIn(await exposition.render(atMs, hostStats(writing(namesOf(200), bytes))));
  const first = await reported(0, (index) => 1000 - index);
  expect(await reported(15_000, (index) => 2000 + index)).toEqual(first);
  expect(await reported(30_000, (index) => (index === 199 ? 50_000 : 3000))).toContain('s199');
});

test('each name has a label of its own, from which it can be read back', async () => {
  const text = await new Exposition().render(0, hostStats(writing(HOSTILE_NAMES, () => 1)));
  expect(text).not.toMatch(UNSEEN);
  const names = shardsIn(text).map((label) =>
    JSON.parse(`"${label}"`).replace(/\\u([0-9a-f]{4})/g, (_, hex) =>
      String.fromCharCode(Number.parseInt(hex, 16)),
    ),
  );
  expect(names).toEqual(HOSTILE_NAMES);
});

test('the manual names every metric', () => {
  const manual = readFileSync(new URL('../../docs/monitoring.md', import.meta.url), 'utf8');
  const names = Object.values(definitions).flatMap((metrics) => metrics.map(([name]) => name));
  expect(names.filter((name) => !new RegExp(`\`${name}[\`{]`).test(manual))).toEqual([]);
});

import { expect, test } from 'vitest';
import { renderReport, TimelineSampler } from '../../dist/shards/monitor/report.js';
import { MAX_POINTS } from '../../dist/shards/monitor/timeline.js';
import {
  hostileReport,
  hostStats,
  reportOf,
  sampleRun,
  shardStats,
  thousandTenants,
  UNSEEN,
} from '../monitor-tools/samples.js';
import { KIB, MIB, namesOf } from '../support/hosts.js';

const bodyOf = (page) => page.slice(page.indexOf('<body>'), page.lastIndexOf('<script>'));
const plotsOf = (page) =>
  [...page.matchAll(/aria-label="([^"]*) over time"><script[^>]*>(.*?)<\/script>/g)].map(
    ([, title, json]) => ({ title, ...JSON.parse(json) }),
  );

test('a long timeline stays bounded and even, and keeps its ends, its peaks and its rates', () => {
  const sampler = new TimelineSampler();
  for (let step = 0; step <= 3000; step++) {
    const shards = [['a', shardStats({ stalledMs: { flush: 50 * step } })]];
    sampler.add(
      200 * step,
      hostStats(shards, { buffered: step === 1233 ? 31 * MIB : MIB, ioBytes: step * MIB }),
    );
  }
  const { points } = sampler.timeline();
  expect(points.length).toBeLessThanOrEqual(MAX_POINTS);
  expect([points[0].atMs, points.at(-1).atMs]).toEqual([0, 600_000]);
  expect(Math.max(...points.slice(1).map(({ atMs }, index) => atMs - points[index].atMs))).toBeLessThan(4000);
  expect(points.filter(({ gauges }) => gauges.writeBufferBytes === 31 * MIB)).toHaveLength(1);
  for (const point of points.slice(1))
    expect(point).toMatchObject({ rates: { compactionIo: 5 * MIB }, stalledShards: { flush: 0.25 } });
});

test('a timeline never has more shards waiting than there are', () => {
  const sampler = new TimelineSampler();
  sampler.add(0, hostStats([['a', shardStats({ stalledMs: { flush: 5000 } })]]));
  sampler.add(200, hostStats([['a', shardStats({ stalledMs: { flush: 5300, disk: 100 } })]]));
  expect(sampler.timeline().points[1].stalledShards).toEqual({ flush: 0.75, disk: 0.25 });
});

test('a timeline forgets what is older than it keeps', () => {
  const sampler = new TimelineSampler(2000);
  for (const atMs of [0, 1000, 2000, 3000, 3000]) sampler.add(atMs, hostStats([]));
  expect(sampler.timeline().points.map(({ atMs }) => atMs)).toEqual([1000, 2000, 3000]);
});

test('a shard that is dropped, or made anew, takes nothing back from the rates', () => {
  const sampler = new TimelineSampler();
  const shard = (name, writtenBytes) => [name, shardStats({ writtenBytes })];
  sampler.add(0, hostStats([shard('a', 500), shard('b', 900)]));
  sampler.add(1000, hostStats([shard('a', 600)]));
  sampler.add(2000, hostStats([shard('a', 30)]));
  expect(sampler.timeline().points.map(({ rates }) => rates?.written)).toEqual([undefined, 100, 30]);
});

test('a report of 1,000 tenants is small, and names only those that stand out', () => {
  const run = sampleRun('a', thousandTenants(), { seconds: 5 });
  run.classes[1].tenants[617].p99Ms = 12_300;
  const page = renderReport(reportOf('Many', run));
  expect(page.length).toBeLessThan(150 * KIB);
  expect(new Set(page.match(/(busy|idle)-\d+/g)).size).toBeLessThanOrEqual(30);
  expect(page).toMatch(/>idle-617<(?:(?!<\/tr>).)*>12\.3 s</);
  const { series } = plotsOf(page).find(({ title }) => title === 'Write buffer');
  expect(series.map(({ label, values }) => [label, values[1]])).toEqual([
    ['memtables', 17 * MIB],
    ['limit', 32 * MIB],
  ]);
});

test('of many classes, a report draws the busiest and says so', () => {
  const run = sampleRun(
    'a',
    namesOf(40).map((name) => [name, [name]]),
    { seconds: 1 },
  );
  run.classes[39].operations *= 2;
  const page = renderReport(reportOf('Many', run));
  expect(plotsOf(page)[0].series.map(({ label }) => label)).toEqual([...namesOf(9), 's39']);
  expect(page).toContain('The 10 busiest of 40 classes.');
});

test('a comparison marks what got better and what got worse', () => {
  const run = (name, slowness) => sampleRun(name, [['c', ['t']]], { slowness, seconds: 1 });
  const changes = (slowness) =>
    [
      ...renderReport(reportOf('Two', run('a', 1), run('b', slowness))).matchAll(/badge (\w+)">([^a-z<]+)</g),
    ].map(([, tone, text]) => `${tone} ${text}`);
  expect(changes(1.25)).toEqual(['bad −20%', 'bad +25%', 'bad +25%']);
  expect(changes(0.25)).toEqual(['good 4 ×', 'good −75%', 'good −75%']);
  expect(changes(1.02)).toEqual([]);
});

test('names stay text', () => {
  const body = bodyOf(renderReport(hostileReport()));
  expect(body).not.toMatch(/<img|<script>|<!--/);
  expect(body).not.toMatch(UNSEEN);
  expect(body).toContain('\\u202egnp.exe');
});

test('a run that ended before it measured anything still has a report', () => {
  const run = sampleRun('a', [['c', ['t']]], { seconds: 0 });
  const nothing = { operations: 0, operationsPerSecond: 0, p50Ms: null, p99Ms: null, missed: 0 };
  const classes = [
    { name: 'c', ...nothing, series: [], tenants: namesOf(2).map((name) => ({ name, ...nothing })) },
  ];
  const runs = [
    { ...run, classes },
    { ...run, classes, timeline: new TimelineSampler().timeline() },
  ];
  const body = bodyOf(renderReport(reportOf('Early', ...runs)));
  expect(body).toContain(run.verdict);
  expect(body).not.toMatch(/NaN|undefined|Infinity/);
});

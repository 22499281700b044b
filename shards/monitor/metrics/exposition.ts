import { Counter, Gauge, Registry } from 'prom-client';
import type { HostStats } from '../../api/stats.js';
import { ShardCounters } from '../shard-counters.js';
import { labelOf } from '../visible-text.js';
import {
  CACHE_METRICS,
  CENSUS_METRICS,
  COUNT_METRICS,
  type Metric,
  RESOURCE_METRICS,
  SHARD_METRICS,
} from './definitions.js';
import { ReportedShards } from './reported-shards.js';

const MAX_REPORTED_GROUPS = 50;

export const METRICS_CONTENT_TYPE: string = Registry.PROMETHEUS_CONTENT_TYPE;

/** A group's and a shard's metrics carry that word in their name, and as the label that tells them apart. */
function register<Source>(
  registry: Registry,
  scope: 'host' | 'group' | 'shard',
  metrics: readonly Metric<Source>[],
  sources: readonly (readonly [name: string, source: Source])[],
): void {
  const scopes = scope === 'host' ? [] : [scope];
  for (const [suffix, help, read, label] of metrics) {
    const series = sources.flatMap(([name, source]) => {
      const reading = read(source) ?? [];
      const owner = scopes.map(() => labelOf(name));
      if (typeof reading === 'number') return [{ labels: owner, value: reading }];
      return reading.map(([part, value]) => ({ labels: [...owner, part], value }));
    });
    if (series.length === 0) continue;
    const options = {
      name: ['shardhost', ...scopes, suffix].join('_'),
      help,
      labelNames: label === undefined ? scopes : [...scopes, label],
      registers: [registry],
    };
    const metric = suffix.endsWith('_total') ? new Counter(options) : new Gauge(options);
    for (const { labels, value } of series) metric.labels(...labels).inc(value);
  }
}

/** Gives successive statistics of one host in Prometheus's text format. */
export class Exposition {
  private readonly counters = new ShardCounters();
  private readonly reported = new ReportedShards();

  render(atMs: number, stats: HostStats): Promise<string> {
    const registry = new Registry();
    const names = this.reported.choose(atMs, stats.shards);
    const shards = Object.entries(stats.shards).filter(([name]) => names.has(name));
    const groups = Object.entries(stats.groups)
      .slice(0, MAX_REPORTED_GROUPS)
      .map(([name, { resources }]) => [name, resources] as const);
    register(registry, 'host', RESOURCE_METRICS, [['', stats.resources]]);
    register(registry, 'host', CACHE_METRICS, [['', stats.resources.blockCache]]);
    register(registry, 'host', COUNT_METRICS, [['', this.counters.add(stats)]]);
    register(registry, 'host', CENSUS_METRICS, [['', Object.values(stats.shards)]]);
    register(registry, 'group', RESOURCE_METRICS, groups);
    register(registry, 'shard', SHARD_METRICS, shards);
    return registry.metrics();
  }
}

// Limits that cannot all take effect. The host runs with the tighter one, so these are warnings.

import { formatBytes } from './format-units.js';
import { describePath, type KeyPath, type Problem } from './problems.js';
import { resolveGroup, resolveResources } from './resources.js';
import type { HostDocument } from './schema.js';
import { resolveShardOptions } from './shard-options.js';
import { valueAt } from './value-at.js';

/** A setting, and the key that it comes from. */
interface Limit {
  readonly path: KeyPath;
  readonly amount: unknown;
}

type Format = (amount: number) => string;

const formatRate: Format = (amount) => `${formatBytes(amount)}/s`;

const POOL_LIMITS: readonly (readonly [KeyPath, Format])[] = [
  [['blockCache', 'capacity'], formatBytes],
  [['writeBufferManager', 'limit'], formatBytes],
  [['compactionPool', 'threads'], String],
  [['compactionIo', 'rate'], formatRate],
  [['deletion', 'rate'], formatRate],
  [['disk', 'limit'], formatBytes],
  [['openFiles', 'limit'], String],
];

/** Some options and their place in the config. */
interface Layer {
  readonly path: KeyPath;
  readonly values: unknown;
}

/** From the first layer that has the key. */
function limitIn(layers: readonly Layer[], ...key: KeyPath): Limit {
  const layer = layers.find(({ values }) => valueAt(values, key) !== undefined) ?? layers[0];
  return { path: [...layer.path, ...key], amount: valueAt(layer.values, key) };
}

class Findings {
  /** By path and message, since what many shards take from `defaults` is said once. */
  readonly problems = new Map<string, Problem>();

  expectWithin(inner: Limit, outer: Limit, effect: string, format: Format = formatBytes): void {
    if (typeof inner.amount !== 'number' || typeof outer.amount !== 'number') return;
    if (inner.amount <= outer.amount) return;
    const message = `${format(inner.amount)} is more than ${describePath(outer.path)} (${format(outer.amount)}), ${effect}`;
    this.problems.set(JSON.stringify([inner.path, message]), { path: inner.path, message });
  }
}

const UNREACHED = 'so it is never reached';
const BUILT_IN = resolveShardOptions();

/** `family` has the layers of one family, and `shard` those of its shard. */
function checkFamily(found: Findings, family: Layer[], shard: Layer[], pools: readonly Layer[]): void {
  const writeBuffer = limitIn(family, 'writeBufferSize');
  const maxSize = limitIn(family, 'compaction', 'maxSize');
  const isFifo = limitIn(family, 'compaction', 'style').amount === 'fifo';
  // The built-in size is meant to give way to any tighter limit.
  if (writeBuffer.amount !== BUILT_IN.writeBufferSize) {
    const shared = pools.map((pool) => limitIn([pool], 'writeBufferManager', 'limit'));
    for (const outer of [limitIn(shard, 'totalWriteBufferSize'), ...shared])
      found.expectWithin(writeBuffer, outer, UNREACHED);
    if (isFifo)
      found.expectWithin(writeBuffer, maxSize, 'so a table may be deleted as soon as it is flushed');
  }
  if (!isFifo || limitIn(family, 'remoteLastLevel').amount === true) return;
  const disks = [limitIn(shard, 'limits', 'disk'), ...pools.map((pool) => limitIn([pool], 'disk', 'limit'))];
  const size = { ...maxSize, amount: maxSize.amount ?? BUILT_IN.compaction.maxSize };
  for (const disk of disks)
    found.expectWithin(size, disk, 'so writes are refused before old tables make room');
}

function checkShard(found: Findings, shard: Layer[], pools: readonly Layer[]): void {
  for (const pool of pools) {
    const within = (inner: Limit, ...key: KeyPath): void =>
      found.expectWithin(inner, limitIn([pool], ...key), UNREACHED);
    within(limitIn(shard, 'limits', 'disk'), 'disk', 'limit');
    within(limitIn(shard, 'limits', 'cache'), 'blockCache', 'capacity');
    within(limitIn(shard, 'totalWriteBufferSize'), 'writeBufferManager', 'limit');
  }
  checkFamily(found, shard, shard, pools);
  const names = new Set(shard.flatMap(({ values }) => Object.keys(valueAt(values, ['families']) ?? {})));
  for (const name of names) {
    const key = ['families', name];
    const own = shard.map(({ path, values }) => ({ path: [...path, ...key], values: valueAt(values, key) }));
    checkFamily(found, [...own, ...shard], shard, pools);
  }
}

export function findContradictions({ resources, groups, defaults, shards }: HostDocument): Problem[] {
  const found = new Findings();
  const resolved = resolveResources(resources);
  const host: Layer = { path: ['resources'], values: resolved };
  const groupLayers = new Map<unknown, Layer>();
  for (const [name, patch] of groups) {
    const group: Layer = { path: ['groups', name, 'resources'], values: resolveGroup(patch) };
    groupLayers.set(name, group);
    for (const [key, format] of POOL_LIMITS)
      found.expectWithin(limitIn([group], ...key), limitIn([host], ...key), UNREACHED, format);
    if (resolved.writeBufferManager.chargeToCache) {
      found.expectWithin(
        limitIn([group], 'writeBufferManager', 'limit'),
        limitIn([group], 'blockCache', 'capacity'),
        `${UNREACHED} while chargeToCache is true`,
      );
    }
  }
  const base: Layer = { path: ['defaults'], values: defaults };
  const entries = [...shards].map(([name, values]) => [{ path: ['shards', name], values }, base]);
  for (const shard of [[base], ...entries]) {
    const group = groupLayers.get(limitIn(shard, 'group').amount);
    checkShard(found, shard, group === undefined ? [host] : [group, host]);
  }
  return [...found.problems.values()];
}

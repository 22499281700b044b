import type { Workload } from '../workload.js';
import { rates, weights } from './limits.js';
import { memory } from './memory.js';
import { neighbour } from './neighbour.js';
import { one, tenfold } from './one.js';
import { synced } from './synced.js';
import { tenants } from './tenants.js';
import { YCSB_WORKLOADS } from './ycsb.js';

const FIXED_WORKLOADS: readonly Workload[] = [
  one,
  tenfold,
  synced,
  ...YCSB_WORKLOADS,
  neighbour,
  memory,
  weights,
  rates,
];

export const WORKLOAD_NAMES = ['tenants N', ...FIXED_WORKLOADS.map(({ name }) => name)].join(', ');

/** Reads a list such as `one tenants 16 ycsb a memory`. */
export function parseWorkloads(text: string): Workload[] {
  return [...text.matchAll(/tenants\s+([1-9]\d*)(?!\S)|ycsb [a-f](?!\S)|\S+/g)].map(([word, shardCount]) => {
    if (shardCount !== undefined) return tenants(Number(shardCount));
    const workload = FIXED_WORKLOADS.find(({ name }) => name === word);
    if (workload === undefined) throw new Error(`Unknown workload "${word}". Choose from: ${WORKLOAD_NAMES}`);
    return workload;
  });
}

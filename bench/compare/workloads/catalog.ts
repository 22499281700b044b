import type { Workload } from '../workload.js';
import { rates, weights } from './limits.js';
import { memory } from './memory.js';
import { neighbour } from './neighbour.js';
import { one } from './one.js';
import { tenants } from './tenants.js';

const FIXED_WORKLOADS: readonly Workload[] = [one, neighbour, memory, weights, rates];

export const WORKLOAD_NAMES = ['tenants N', ...FIXED_WORKLOADS.map(({ name }) => name)].join(', ');

/** Reads a list such as `one tenants 16 memory`. */
export function parseWorkloads(text: string): Workload[] {
  return [...text.matchAll(/tenants\s+([1-9]\d*)(?!\S)|\S+/g)].map(([word, shardCount]) => {
    if (shardCount !== undefined) return tenants(Number(shardCount));
    const workload = FIXED_WORKLOADS.find(({ name }) => name === word);
    if (workload === undefined) throw new Error(`Unknown workload "${word}". Choose from: ${WORKLOAD_NAMES}`);
    return workload;
  });
}

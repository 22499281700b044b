import { sum } from '../../common/sum.js';
import { formatPercent, listed } from '../wording.js';
import { type Evidence, type Finding, pressedBudget, type TenantEvidence } from './evidence.js';

/** Of lookups, and of operations. Fewer misses than this change little. */
const MANY_MISSES = 0.1;
const NEAR_OWN_LIMIT = 0.75;

/** Undefined while there was room: those misses were first reads, which no capacity avoids. */
function fullCacheSetting(evidence: Evidence, tenant: TenantEvidence): string | undefined {
  const ownLimit = tenant.options.limits.cache;
  if (ownLimit !== null && tenant.peakCacheBytes >= NEAR_OWN_LIMIT * ownLimit) return 'limits.cache';
  const budget = pressedBudget(evidence, tenant, 'cacheFull');
  return budget && `${budget}.blockCache.capacity`;
}

/** At most one finding, for the classes that often missed a full cache. */
export function cacheFindings(evidence: Evidence): Finding[] {
  const missing = evidence.classes.flatMap(({ name, tenants }) => {
    const misses = sum(tenants, ({ cacheMisses }) => cacheMisses);
    const lookups = misses + sum(tenants, ({ cacheHits }) => cacheHits);
    const operations = sum(tenants, (tenant) => tenant.operations);
    if (misses <= MANY_MISSES * Math.max(lookups, operations)) return [];
    const setting = fullCacheSetting(
      evidence,
      tenants.reduce((a, b) => (b.cacheMisses > a.cacheMisses ? b : a)),
    );
    return setting === undefined
      ? []
      : { name, setting, part: `${formatPercent(misses, lookups)} of those of ${name}` };
  });
  if (missing.length === 0) return [];
  const settings = [...new Set(missing.map(({ setting }) => setting))];
  return [
    {
      cause: 'blockCache',
      classes: missing.map(({ name }) => name),
      heldMs: null,
      settings,
      text: `The block cache was full, and lookups missed it: ${listed(missing.map(({ part }) => part))}.`,
      advice: `Raise ${listed(settings)}.`,
    },
  ];
}

import { sum } from '../../common/sum.js';
import type { Refusal } from '../tenant.js';
import { counted, listed } from '../wording.js';
import type { Evidence, Finding, TenantEvidence } from './evidence.js';

type Remedy = Pick<Finding, 'settings' | 'advice'>;

const REMEDIES: Record<Refusal, (tenant: TenantEvidence) => Remedy> = {
  QUOTA_EXCEEDED: ({ options: { limits, group } }) => {
    const settings = [
      ...(limits.disk !== null || group === null ? ['limits.disk'] : []),
      ...(group === null ? [] : [`groups.${group}.resources.disk.limit`]),
    ];
    return { settings, advice: `Raise ${listed(settings, 'or')}.` };
  },
  NO_SPACE: () => ({
    settings: ['resources.disk.limit'],
    advice: 'Raise resources.disk.limit if it is set, or else free space on the device.',
  }),
  OVERLOADED: () => ({
    settings: ['concurrency'],
    advice: "The calls in flight overfilled the shard's queue. Lower the class's concurrency.",
  }),
};

/** One finding for each code with which calls were refused. */
export function refusalFindings({ classes }: Evidence): Finding[] {
  return (Object.keys(REMEDIES) as Refusal[]).flatMap((code) => {
    const refused = (tenant: TenantEvidence): number => tenant.refusals[code] ?? 0;
    const hit = classes.filter(({ tenants }) => tenants.some(refused));
    if (hit.length === 0) return [];
    const worst = hit.flatMap(({ tenants }) => tenants).reduce((a, b) => (refused(b) > refused(a) ? b : a));
    const parts = hit.map(({ name, tenants }) => `${counted(sum(tenants, refused), 'call')} of ${name}`);
    return {
      cause: code,
      classes: hit.map(({ name }) => name),
      heldMs: null,
      text: `The host refused ${listed(parts)} with ${code}.`,
      ...REMEDIES[code](worst),
    };
  });
}

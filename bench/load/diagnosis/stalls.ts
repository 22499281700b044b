import type { StallReason } from '../../../shards/index.js';
import { highest } from '../../common/sum.js';
import { formatNumber } from '../../common/text-table.js';
import type { BudgetPressure } from '../host-pressure.js';
import { formatDuration, formatPercent, listed } from '../wording.js';
import { type Evidence, type Finding, OFTEN, pressedBudget, type TenantEvidence } from './evidence.js';

/** A tenant that waited for less of its time than this does not count as held. */
const NOTICEABLE = 0.01;

const HOLDERS: Record<StallReason, string> = {
  writeBuffer: 'The write buffer',
  flush: 'Waiting for flushes',
  level0: 'A backlog in level 0',
  compactionDebt: 'Compaction debt',
  compactionIo: 'The compaction bandwidth',
  writeRate: "The tenant's own write rate",
  disk: 'The disk limit',
  openFiles: 'The limit on open files',
  recovery: 'Recovery from a failure',
  lock: "A transaction's lock",
  batch: 'A batch across shards',
};

type Remedy = Pick<Finding, 'settings' | 'advice'>;

function raise(settings: readonly string[], remark = ''): Remedy {
  return { settings, advice: `${remark}Raise ${listed(settings, 'or')}.` };
}

/** More room only postpones a stall while flushes and compactions cannot keep up, so their bottleneck goes first. */
function backgroundRemedy(evidence: Evidence, tenant: TenantEvidence, room: string): Remedy {
  const io = pressedBudget(evidence, tenant, 'ioAtLimit');
  if (io !== undefined)
    return raise([`${io}.compactionIo.rate`, room], 'Flushes and compactions ran at their bandwidth limit. ');
  const pool = pressedBudget(evidence, tenant, 'jobsQueued');
  if (pool === undefined) return raise([room]);
  if (evidence.cpu.machine.saturated < OFTEN)
    return raise([`${pool}.compactionPool.threads`, room], 'Jobs waited for a pool thread. ');
  return raise([room], 'Jobs waited for a pool thread, but more threads would need more cores. ');
}

function remedyFor(reason: StallReason, evidence: Evidence, tenant: TenantEvidence): Remedy {
  // The stall shows that the limit was reached, so any sign of it will do to tell whose it was.
  const budget = (kind: keyof BudgetPressure): string =>
    pressedBudget(evidence, tenant, kind, NOTICEABLE) ?? 'resources';
  const writeBuffer = `${budget('writeBufferFull')}.writeBufferManager.limit`;
  switch (reason) {
    case 'writeBuffer':
    case 'level0':
      return backgroundRemedy(evidence, tenant, writeBuffer);
    case 'flush':
      return backgroundRemedy(evidence, tenant, 'writeBufferSize');
    case 'compactionDebt':
      return backgroundRemedy(evidence, tenant, 'compaction.levelBaseSize');
    case 'compactionIo':
      return raise([`${budget('ioAtLimit')}.compactionIo.rate`, 'weight']);
    case 'writeRate':
      return raise(['limits.writeRate']);
    case 'disk':
      return raise([`${budget('diskFull')}.disk.limit`]);
    case 'openFiles':
      return raise([`${budget('filesFull')}.openFiles.limit`]);
    case 'recovery':
      return { settings: [], advice: "No setting helps. Look for an I/O error in the host's log." };
    case 'lock':
      return {
        settings: [],
        advice: 'No setting helps. Keep transactions short, and off the keys that others write.',
      };
    case 'batch':
      return { settings: [], advice: 'No setting helps. Such a batch waits for the slowest of its shards.' };
  }
}

function findingFor(reason: StallReason, evidence: Evidence): Finding[] {
  const heldMs = (tenant: TenantEvidence): number => tenant.stalledMs[reason] ?? 0;
  const classes = evidence.classes
    .map(({ name, tenants }) => ({
      name,
      size: tenants.length,
      held: tenants.filter((tenant) => heldMs(tenant) >= Math.max(1, NOTICEABLE * tenant.activeMs)),
    }))
    .filter(({ held }) => held.length > 0)
    .sort((a, b) => highest(b.held, heldMs) - highest(a.held, heldMs));
  if (classes.length === 0) return [];
  const worst = classes[0].held.reduce((a, b) => (heldMs(b) > heldMs(a) ? b : a));
  const parts = classes.map(({ name, size, held }) => {
    const time = formatDuration(highest(held, heldMs));
    if (held.length === 1) return `${held[0].name} for ${time}`;
    const some = held.length === size ? 'all' : `${formatNumber(held.length)} of the`;
    return `${some} ${formatNumber(size)} tenants of ${name} for up to ${time} each`;
  });
  const share = formatPercent(Math.min(heldMs(worst), worst.activeMs), worst.activeMs);
  return [
    {
      cause: reason,
      classes: classes.map(({ name }) => name),
      heldMs: heldMs(worst),
      text: `${HOLDERS[reason]} held ${listed(parts)}. That is ${share} of the time that ${worst.name} ran.`,
      ...remedyFor(reason, evidence, worst),
    },
  ];
}

/** One finding for each reason that held a tenant, the longest first. */
export function stallFindings(evidence: Evidence): Finding[] {
  return (Object.keys(HOLDERS) as StallReason[])
    .flatMap((reason) => findingFor(reason, evidence))
    .sort((a, b) => (b.heldMs ?? 0) - (a.heldMs ?? 0));
}

import { highest, sum } from '../../common/sum.js';
import { counted, formatDuration, formatPercent, listed } from '../wording.js';
import { cacheFindings } from './cache.js';
import { cpuFindings } from './cpu.js';
import type { ClassEvidence, Evidence, Finding, TenantEvidence } from './evidence.js';
import { refusalFindings } from './refusals.js';
import { stallFindings } from './stalls.js';

/** A class still has its rate if it is short by this share of its operations, or of its time. */
const TOLERANCE = 0.02;
/** The last calls of any run take a moment to finish. */
const USUAL_OVERRUN_MS = 100;
const MOSTLY = 0.5;
const FEW_CALLS = 4;
/** A class whose typical call took longer than this lagged behind its rate, even if it caught up. */
const LAGGING_MS = 100;

function gotItsRate({ rate, tenants }: ClassEvidence): boolean {
  const refused = (tenant: TenantEvidence): number => sum(Object.values(tenant.refusals), (count) => count);
  const lost = sum(tenants, (tenant) => tenant.missed + refused(tenant));
  const allowedOverrunMs = USUAL_OVERRUN_MS + TOLERANCE * highest(tenants, ({ activeMs }) => activeMs);
  return (
    rate !== undefined &&
    lost <= TOLERANCE * sum(tenants, ({ operations }) => operations) &&
    highest(tenants, ({ overrunMs }) => overrunMs) <= allowedOverrunMs
  );
}

function about(
  classes: readonly ClassEvidence[],
  cause: string,
): Pick<Finding, 'cause' | 'classes' | 'heldMs'> {
  return { cause, classes: classes.map(({ name }) => name), heldMs: null };
}

function rateMet(met: readonly ClassEvidence[], isAll: boolean, hasOthers: boolean): Finding {
  const finding = about(met, 'rateMet');
  const text = isAll
    ? `Nothing limited the throughput: the offered rate was met.${hasOthers ? ' What follows can only have added latency.' : ''}`
    : `The offered rate was met for ${listed(finding.classes)}.`;
  return {
    ...finding,
    settings: ['rate'],
    text,
    advice: 'To find the limit, raise rate, or use concurrency instead.',
  };
}

function rateCaughtUp(lagging: readonly ClassEvidence[]): Finding {
  const finding = about(lagging, 'rateMet');
  const median = formatDuration(highest(lagging, ({ medianLatencyMs }) => medianLatencyMs));
  return {
    ...finding,
    settings: [],
    text: `The offered rate was met for ${listed(finding.classes)} only in the end: the median latency was up to ${median}.`,
    advice: 'There is no room for a higher rate.',
  };
}

/** For classes that wanted more, although no limit or busy thread accounts for it. */
function unexplained(classes: readonly ClassEvidence[]): Finding[] {
  const syncs = ({ tenants }: ClassEvidence): boolean =>
    tenants.some(({ options }) => options.wal === 'sync');
  const syncing = about(classes.filter(syncs), 'sync');
  const others = classes.filter((tenantClass) => !syncs(tenantClass));
  const flatOut = about(
    others.filter(({ rate }) => rate === undefined),
    'concurrency',
  );
  const behind = about(
    others.filter(({ rate }) => rate !== undefined),
    'unknown',
  );
  return [
    {
      ...syncing,
      settings: ['concurrency', 'wal'],
      text: `No limit of the host held ${listed(syncing.classes)}, whose writes each wait for the device to sync.`,
      advice: 'More calls in flight share a sync. With wal "buffered" none waits for it.',
    },
    {
      ...flatOut,
      settings: ['concurrency'],
      text: `Nothing in the host limited ${listed(flatOut.classes)}: the calls in flight were too few to keep it busy.`,
      advice: "Raise the class's concurrency.",
    },
    {
      ...behind,
      settings: [],
      text: `The offered rate was not met for ${listed(behind.classes)}, but no limit of the host and no busy thread accounts for it.`,
      advice: 'Look at the device, and at what else the machine was doing.',
    },
  ].filter((finding) => finding.classes.length > 0);
}

/** Threads spin for a moment before they sleep, so a few calls that go to and fro make them look busy. */
function fewCalls(classes: readonly ClassEvidence[]): Finding[] {
  const calls = sum(classes, ({ callsInFlight }) => callsInFlight);
  if (calls === 0 || calls > FEW_CALLS) return [];
  const finding = about(
    classes.filter(({ rate }) => rate === undefined),
    'concurrency',
  );
  const text = `With only ${counted(calls, 'call')} in flight for ${listed(finding.classes)}, the tester and the host mostly take turns, and can look busy while they wait for each other.`;
  return [{ ...finding, settings: ['concurrency'], text, advice: "Raise the class's concurrency." }];
}

/** Jobs that queue hold no tenant by themselves, but they come before a stall. */
function poolWarnings({ budgets }: Evidence): Finding[] {
  return [...budgets]
    .filter(([, { jobsQueued, ioAtLimit }]) => jobsQueued >= MOSTLY && ioAtLimit < MOSTLY)
    .map(([group, { jobsQueued }]) => {
      const setting = `${group === null ? '' : `groups.${group}.`}resources.compactionPool.threads`;
      return {
        ...about([], 'compactionPool'),
        settings: [setting],
        text: `Flushes and compactions queued for a pool thread during ${formatPercent(jobsQueued)} of the run.`,
        advice: `A longer run may stall on them. If there are cores to spare, raise ${setting}.`,
      };
    });
}

/** What limited the run, the weightiest first. */
export function diagnose(everything: Evidence): Finding[] {
  const refusals = refusalFindings(everything);
  const classes = everything.classes.filter(({ tenants }) => tenants.some(({ activeMs }) => activeMs > 0));
  if (classes.length === 0) return refusals;
  const evidence = { ...everything, classes };
  const stalls = stallFindings(evidence);
  const limits = [...refusals, ...stalls, ...cacheFindings(evidence)];
  const busy = cpuFindings(evidence);
  const causes = [...limits, ...(limits.length === 0 && busy.length > 0 ? fewCalls(classes) : []), ...busy];
  const warnings = stalls.length === 0 ? poolWarnings(evidence) : [];
  const met = classes.filter(gotItsRate);
  const lagging = met.filter(({ medianLatencyMs }) => medianLatencyMs > LAGGING_MS);
  const onTime = met.filter((tenantClass) => !lagging.includes(tenantClass));
  if (onTime.length === classes.length && refusals.length === 0)
    return [rateMet(met, true, causes.length > 0), ...causes, ...warnings];
  const explained = new Set([...causes.flatMap((cause) => cause.classes), ...met.map(({ name }) => name)]);
  return [
    ...causes,
    ...unexplained(classes.filter(({ name }) => !explained.has(name))),
    ...(lagging.length > 0 ? [rateCaughtUp(lagging)] : []),
    ...(onTime.length > 0 ? [rateMet(onTime, false, true)] : []),
    ...warnings,
  ];
}

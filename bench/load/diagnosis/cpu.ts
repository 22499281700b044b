import { counted, formatPercent } from '../wording.js';
import { type Evidence, type Finding, OFTEN } from './evidence.js';

/** Other programs are worth a mention from this share of the cores on. */
const CROWDED = 0.15;

/** The threads, or the cores, that were often fully busy. */
export function cpuFindings({ cpu, classes }: Evidence): Finding[] {
  const { cores, machine, worker, driver, otherPrograms } = cpu;
  const shared = { classes: classes.map(({ name }) => name), heldMs: null };
  const findings: Finding[] = [];
  const isOutOfCores = machine.saturated >= OFTEN;
  if (isOutOfCores) {
    const isCrowded = otherPrograms >= CROWDED;
    const others = isCrowded ? ` Other programs took ${formatPercent(otherPrograms)} of the CPU.` : '';
    findings.push({
      ...shared,
      cause: 'cores',
      settings: [],
      text: `The machine's CPU (${counted(cores, 'core')}) was fully busy for ${formatPercent(machine.saturated)} of the run.${others}`,
      advice: isCrowded
        ? 'Run it again on a quiet machine.'
        : 'No limit of the host lifts this: it takes more cores.',
    });
  }
  if (worker.saturated >= OFTEN) {
    const canSpread = !isOutOfCores && classes.flatMap(({ tenants }) => tenants).length > 1;
    const otherwise = isOutOfCores
      ? 'More workers help only with more cores.'
      : 'A shard lives on one worker, so split the tenant over several shards.';
    findings.push({
      ...shared,
      cause: 'workers',
      settings: canSpread ? ['workers'] : [],
      text: `A shard worker was fully busy for ${formatPercent(worker.saturated)} of the run.`,
      advice: canSpread ? 'Raise workers.' : otherwise,
    });
  }
  if (driver.saturated >= OFTEN) {
    findings.push({
      ...shared,
      cause: 'driver',
      settings: [],
      text: `The tester's own thread, which makes and checks the calls, was fully busy for ${formatPercent(driver.saturated)} of the run.`,
      advice: "The host may be able to do more, and the latencies include the tester's own queue.",
    });
  }
  return findings;
}

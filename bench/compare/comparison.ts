import { type Figure, isHigherBetter } from './figure.js';
import type { RunOutcome } from './run-in-child.js';
import type { StoreName } from './stores/catalog.js';

export interface ComparedFigure extends Omit<Figure, 'value'> {
  /** A store with no finished run is absent. */
  readonly stores: Partial<Record<StoreName, { readonly median: number; readonly runs: readonly number[] }>>;
  /** How many times better shardhost is than the best peer: above 1 is a lead, whatever the unit. */
  readonly ratio: number | null;
  /** The same against lmdb, which is no peer: it keeps to no budget and does not compress. */
  readonly ratioToLmdb: number | null;
}

export interface Comparison {
  readonly workload: string;
  readonly outcomes: Partial<Record<StoreName, RunOutcome['status'][]>>;
  readonly figures: readonly ComparedFigure[];
}

function median(values: readonly number[]): number {
  const sorted = values.toSorted((a, b) => a - b);
  return (sorted[(sorted.length - 1) >> 1] + sorted[sorted.length >> 1]) / 2;
}

function ratioToBest(
  { shardhost, ...others }: ComparedFigure['stores'],
  unit: Figure['unit'],
): number | null {
  const medians = Object.values(others).flatMap((other) => other?.median ?? []);
  if (shardhost === undefined || medians.length === 0) return null;
  return isHigherBetter(unit)
    ? shardhost.median / Math.max(...medians)
    : Math.min(...medians) / shardhost.median;
}

export function compare(
  workload: string,
  outcomes: ReadonlyMap<StoreName, readonly RunOutcome[]>,
): Comparison {
  const finished = [...outcomes].flatMap(([store, runs]) => {
    const figures = runs.flatMap((run) => (run.status === 'finished' ? [run.figures] : []));
    return figures.length > 0 ? [{ store, figures }] : [];
  });
  // Every run of a workload gives the same figures in the same order, but a peer's may end sooner.
  const figures = (finished.at(0)?.figures[0] ?? []).map(({ name, unit, target }, index): ComparedFigure => {
    const stores: ComparedFigure['stores'] = {};
    for (const { store, figures } of finished) {
      if (index >= figures[0].length) continue;
      const runs = figures.map((run) => run[index].value);
      stores[store] = { median: median(runs), runs };
    }
    const { lmdb, ...withoutLmdb } = stores;
    const ratioToLmdb = ratioToBest({ shardhost: stores.shardhost, lmdb }, unit);
    return { name, unit, target, stores, ratio: ratioToBest(withoutLmdb, unit), ratioToLmdb };
  });
  const statuses = [...outcomes].map(([store, runs]) => [store, runs.map(({ status }) => status)]);
  return { workload, outcomes: Object.fromEntries(statuses), figures };
}

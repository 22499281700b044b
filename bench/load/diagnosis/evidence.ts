import type { ShardOptions } from '../../../config/shard-options.js';
import type { CpuUse } from '../cpu-meter.js';
import { type BudgetPressure, NO_PRESSURE, type ShardPressure } from '../host-pressure.js';
import type { Refusal } from '../tenant.js';

/** From this share of the run on, a full budget or a busy thread is worth naming. */
export const OFTEN = 0.25;

export interface TenantEvidence extends ShardPressure {
  readonly name: string;
  readonly options: ShardOptions;
  readonly operations: number;
  readonly missed: number;
  readonly refusals: Readonly<Partial<Record<Refusal, number>>>;
  readonly activeMs: number;
  /** How long its last calls took to finish after it was stopped. */
  readonly overrunMs: number;
}

export interface ClassEvidence {
  readonly name: string;
  /** Undefined for a class that runs flat out. */
  readonly rate: number | undefined;
  /** The calls that a class without a rate keeps in flight, over all of its tenants. */
  readonly callsInFlight: number;
  readonly medianLatencyMs: number;
  readonly tenants: readonly TenantEvidence[];
}

/** All that is known of the timed part. */
export interface Evidence {
  readonly classes: readonly ClassEvidence[];
  /** By group, and the host's under null. */
  readonly budgets: ReadonlyMap<string | null, BudgetPressure>;
  readonly cpu: CpuUse;
}

/** One answer to "what limited the run?". */
export interface Finding {
  /** A stall's reason, a refusal's code, or one of the causes that docs/load-testing.md lists. */
  readonly cause: string;
  /** The classes that it concerns. */
  readonly classes: readonly string[];
  /** For a stall, the longest that it held one tenant. */
  readonly heldMs: number | null;
  /** The keys to change, the most promising first. */
  readonly settings: readonly string[];
  readonly text: string;
  readonly advice: string;
}

/** Who pressed `tenant` in this way for at least the share `least` of the run: its group, or else the host. */
export function pressedBudget(
  { budgets }: Evidence,
  { options: { group } }: TenantEvidence,
  kind: keyof BudgetPressure,
  least = OFTEN,
): string | undefined {
  const isPressed = (name: string | null): boolean => (budgets.get(name) ?? NO_PRESSURE)[kind] >= least;
  if (group !== null && isPressed(group)) return `groups.${group}.resources`;
  return isPressed(null) ? 'resources' : undefined;
}

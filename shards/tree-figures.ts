import { Field, type Ledger, type Owner } from '../resource/ledger.js';
import type { LevelSummary } from '../src/engine.js';

/** A shard's levels, and the jobs that made them. */
export interface TreeFigures {
  readonly flushes: number;
  readonly flushedBytes: number;
  readonly compactions: number;
  readonly compactedBytes: number;
  readonly levels: readonly LevelSummary[];
}

/** While an engine is open, only its own thread sees these agree with each other. */
export function treeFigures(
  ledger: Ledger,
  owner: Owner,
  levels: readonly LevelSummary[] = ledger.levels(owner),
): TreeFigures {
  return {
    flushes: ledger.get(owner, Field.flushes),
    flushedBytes: ledger.get(owner, Field.flushedBytes),
    compactions: ledger.get(owner, Field.compactions),
    compactedBytes: ledger.get(owner, Field.compactedBytes),
    levels,
  };
}

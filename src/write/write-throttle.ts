import { compactionDebt, LEVEL_0_TRIGGER } from '../compaction/leveled.js';
import { MAX_RUNS } from '../compaction/universal.js';
import type { CompactionOptions } from '../options.js';
import type { TableInfo, Tree } from '../tree.js';

const LEVEL_0_URGENT = 9;
const LEVEL_0_SLOWDOWN = 16;
const LEVEL_0_STOP = 32;
/** Universal compaction counts all its runs against the limits above, less these, which it keeps at rest. */
const FREE_RUNS = MAX_RUNS - LEVEL_0_TRIGGER;
/** Debt in units of `levelBaseSize`. */
const DEBT_URGENT = 8;
const DEBT_SLOWDOWN = 16;
const DEBT_STOP = 64;
/** Bytes a second at the top of the ramp, from where the rate halves ten times on the way to the stop. */
const TOP_RATE = 256 * 1024 * 1024;
const HALVINGS = 10;
/** However large a write is, the next waits no longer than this before the pressure is read again. */
const MAX_DELAY_MS = 1000;
/** Timers are no finer than this, so writes may run so far ahead of the rate. */
const SLACK_MS = 2;

export interface TreePressure {
  /** 0 while writes run freely, rising to 1, where they stop. */
  readonly level: number;
  readonly reason: 'level0' | 'compactionDebt';
  /** A slowdown has begun or is near. */
  readonly isUrgent: boolean;
}

export const NO_PRESSURE: TreePressure = { level: 0, reason: 'level0', isUrgent: false };

function ramp(value: number, from: number, to: number): number {
  return Math.max(0, Math.min(1, (value - from) / (to - from)));
}

/** What counts against the limits of level 0. FIFO has none, and ranks as if a merge had just come due. */
export function backlogOf(tree: Tree<TableInfo>, { style }: CompactionOptions): number {
  if (style === 'fifo') return LEVEL_0_TRIGGER;
  return style === 'universal' ? tree.runs.length - FREE_RUNS : tree.levels[0].length;
}

export function pressureOf(tree: Tree<TableInfo>, options: CompactionOptions): TreePressure {
  if (options.style === 'fifo') return NO_PRESSURE;
  const files = backlogOf(tree, options);
  const debt = options.style === 'universal' ? 0 : compactionDebt(tree, options) / options.levelBaseSize;
  const fromFiles = ramp(files, LEVEL_0_SLOWDOWN, LEVEL_0_STOP);
  const fromDebt = ramp(debt, DEBT_SLOWDOWN, DEBT_STOP);
  return {
    level: Math.max(fromFiles, fromDebt),
    reason: fromFiles >= fromDebt ? 'level0' : 'compactionDebt',
    isUrgent: files >= LEVEL_0_URGENT || debt >= DEBT_URGENT,
  };
}

/** Spaces writes out, more and more as the pressure rises, so that they rarely meet the stop. */
export class WriteThrottle {
  private freeAtMs = 0;

  /** How long the next write must wait. */
  delayMs(nowMs: number): number {
    return this.freeAtMs > nowMs + SLACK_MS ? this.freeAtMs - nowMs : 0;
  }

  /** For a write that was admitted. */
  book(bytes: number, pressure: number, backgroundRate: number, nowMs: number): void {
    const rate = Math.min(TOP_RATE, 8 * backgroundRate) * 2 ** (-HALVINGS * pressure);
    this.freeAtMs = Math.max(this.freeAtMs, nowMs) + Math.min(MAX_DELAY_MS, (1000 * bytes) / rate);
  }
}

// The browser runs this file too.
import { formatBytes } from '../../../config/format-units.js';

export type Unit = 'bytes' | 'bytesPerSecond' | 'count' | 'ms' | 'ratio';

/** Three significant digits, or all that stand before the point. */
export function rounded(amount: number): number {
  return Math.abs(amount) >= 100 ? Math.round(amount) : Number(amount.toPrecision(3));
}

function formatCount(count: number): string {
  return rounded(count).toLocaleString('en-US', { maximumFractionDigits: 4 });
}

export function formatAmount(amount: number | null, unit: Unit = 'count'): string {
  if (amount === null || !Number.isFinite(amount)) return '–';
  switch (unit) {
    case 'bytes':
      return formatBytes(amount);
    case 'bytesPerSecond':
      return `${formatBytes(amount)}/s`;
    case 'count':
      return formatCount(amount);
    case 'ms':
      return amount >= 1000 ? `${formatCount(amount / 1000)} s` : `${formatCount(amount)} ms`;
    case 'ratio':
      return `${formatCount(100 * amount)}%`;
  }
}

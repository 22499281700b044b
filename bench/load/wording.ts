import { formatNumber } from '../common/text-table.js';

const MAX_LISTED_NAMES = 5;
const LINE_CHARACTERS = 100;

export function counted(count: number, one: string, many = `${one}s`): string {
  return `${formatNumber(count)} ${count === 1 ? one : many}`;
}

export function formatLatency(latencyMs: number | null): string {
  return latencyMs === null ? '-' : `${latencyMs.toFixed(2)} ms`;
}

export function formatDuration(durationMs: number): string {
  return durationMs < 1000 ? `${Math.round(durationMs)} ms` : `${(durationMs / 1000).toFixed(1)} s`;
}

export function formatPercent(part: number, whole = 1): string {
  return whole > 0 ? `${Math.round((100 * part) / whole)}%` : '-';
}

/** Such as `a, b and c`, or `a, b, c, d and 7 more`. */
export function listed(names: readonly string[], conjunction = 'and'): string {
  const shown =
    names.length > MAX_LISTED_NAMES
      ? [...names.slice(0, MAX_LISTED_NAMES - 1), `${formatNumber(names.length - MAX_LISTED_NAMES + 1)} more`]
      : names;
  return shown.length < 2
    ? shown.join('')
    : `${shown.slice(0, -1).join(', ')} ${conjunction} ${shown.at(-1)}`;
}

/** Spells out the characters that a terminal would obey, since tenants' names may hold any. */
export function printable(text: string): string {
  return text.replace(
    /[\p{Cc}\p{Bidi_Control}\u2028\u2029]/gu,
    (character) => `\\u${character.charCodeAt(0).toString(16).padStart(4, '0')}`,
  );
}

/** Printable lines, the first after `lead` and the others under it. */
export function wrapped(text: string, lead: string): string {
  const [first, ...words] = printable(text).split(' ');
  const lines = [lead + first];
  for (const word of words) {
    const longer = `${lines.at(-1)} ${word}`;
    if (longer.length <= LINE_CHARACTERS) lines[lines.length - 1] = longer;
    else lines.push(' '.repeat(lead.length) + word);
  }
  return lines.join('\n');
}

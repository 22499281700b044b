import { ShardhostError } from '../src/errors.js';

export type KeyPath = readonly PropertyKey[];

export interface Problem {
  readonly path: KeyPath;
  readonly message: string;
  readonly line?: number;
}

const MAX_SHOWN_CHARACTERS = 80;

export function describeValue(value: unknown): string {
  if (value === undefined) return 'nothing';
  if (typeof value === 'string') {
    const isLong = value.length > MAX_SHOWN_CHARACTERS;
    return JSON.stringify(isLong ? `${value.slice(0, MAX_SHOWN_CHARACTERS)}…` : value);
  }
  if (typeof value === 'function') return 'a function';
  if (typeof value === 'bigint') return `the bigint ${value}`;
  if (Array.isArray(value)) return 'a list';
  return typeof value === 'object' && value !== null ? 'an object' : String(value);
}

/** Such as `shards["a/b"].wal` or `tenants[0].count`. */
export function describePath(path: KeyPath): string {
  const steps = path.map((key) =>
    typeof key === 'string' && /^[a-z_$][\w$]{0,79}$/i.test(key) ? `.${key}` : `[${describeValue(key)}]`,
  );
  return steps.join('').replace(/^\./, '');
}

/** One line for each problem: `source:line: path: message`. */
export function configError(source: string, problems: readonly Problem[]): ShardhostError {
  const lines = problems
    .toSorted((a, b) => (a.line ?? 0) - (b.line ?? 0))
    .map(({ path, message, line }) => {
      const place = line === undefined ? source : `${source}:${line}`;
      return path.length === 0 ? `${place}: ${message}` : `${place}: ${describePath(path)}: ${message}`;
    });
  return new ShardhostError('CONFIG_INVALID', lines.join('\n'));
}

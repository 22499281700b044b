import { ShardhostError } from '../src/errors.js';

export type KeyPath = readonly PropertyKey[];

export interface Problem {
  readonly path: KeyPath;
  readonly message: string;
  readonly line?: number;
}

/** So many are shown. Finding one more is enough to say that there are others. */
export const MAX_PROBLEMS = 100;

const MAX_SHOWN_CHARACTERS = 80;

export function describeValue(value: unknown): string {
  if (value === undefined) return 'nothing';
  if (typeof value === 'string') {
    if (/:\/\/.*[@?]/.test(value)) return 'a URL that may hold a credential';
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

/** A line of text for each problem, in the file's order: `source:line: path: message`. */
export function describeProblems(source: string, problems: readonly Problem[]): string[] {
  const lines = problems
    .toSorted((a, b) => (a.line ?? 0) - (b.line ?? 0))
    .slice(0, MAX_PROBLEMS)
    .map(({ path, message, line }) => {
      const place = line === undefined ? source : `${source}:${line}`;
      return path.length === 0 ? `${place}: ${message}` : `${place}: ${describePath(path)}: ${message}`;
    });
  if (problems.length > MAX_PROBLEMS)
    lines.push(`${source}: there are more problems than these ${MAX_PROBLEMS}`);
  return lines;
}

export function configError(source: string, problems: readonly Problem[]): ShardhostError {
  return new ShardhostError('CONFIG_INVALID', describeProblems(source, problems).join('\n'));
}

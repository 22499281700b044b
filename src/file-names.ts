import { join } from 'node:path';

export const CURRENT = 'CURRENT';
export const LOCK = 'LOCK';

export type FileKind = 'log' | 'table' | 'manifest' | 'options' | 'temporary' | 'blob' | 'side';

export interface NumberedFile {
  readonly kind: FileKind;
  readonly number: number;
  readonly name: string;
}

const AFFIXES: readonly (readonly [kind: FileKind, prefix: string, suffix: string])[] = [
  ['log', '', '.log'],
  ['table', '', '.sst'],
  ['manifest', 'MANIFEST-', ''],
  ['options', 'OPTIONS-', ''],
  ['temporary', '', '.dbtmp'],
  ['temporary', 'OPTIONS-', '.dbtmp'],
  ['blob', '', '.blob'],
  ['side', '', '.side'],
];

export function fileName(kind: FileKind, number: number): string {
  const [, prefix, suffix] = AFFIXES.find(([candidate]) => candidate === kind) as (typeof AFFIXES)[number];
  return prefix + String(number).padStart(6, '0') + suffix;
}

export function filePath(directory: string, kind: FileKind, number: number): string {
  return join(directory, fileName(kind, number));
}

/** `undefined` for a name that neither we nor RocksDB would have given. */
export function parseFileName(name: string): NumberedFile | undefined {
  const parts = /^(\D*)(\d{6}|[1-9]\d{6,14})(\D*)$/.exec(name);
  const affixes = parts && AFFIXES.find(([, prefix, suffix]) => prefix === parts[1] && suffix === parts[3]);
  return affixes ? { kind: affixes[0], number: Number(parts[2]), name } : undefined;
}

/** In ascending order of number. */
export function numberedFiles(names: readonly string[]): NumberedFile[] {
  return names.flatMap((name) => parseFileName(name) ?? []).sort((a, b) => a.number - b.number);
}

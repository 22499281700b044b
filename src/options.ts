import type { TableFormat } from './table/table-format.js';

// The options as an engine sees them: complete and checked. Sizes are bytes.

export type MemtableKind = 'skipList' | 'hashSkipList' | 'hashLinkList' | 'vector';

export interface CompactionOptions {
  readonly style: 'leveled' | 'universal' | 'fifo';
  readonly targetFileSize: number;
  readonly levelBaseSize: number;
  readonly dynamicLevels: boolean;
  readonly maxSize: number;
  /** Milliseconds. */
  readonly ttl: number | null;
}

export interface FamilyOptions extends TableFormat {
  readonly writeBufferSize: number;
  readonly memtable: MemtableKind;
  readonly compaction: CompactionOptions;
  readonly mergeOperator: 'uint64add' | 'stringappend' | 'max' | { readonly module: string } | null;
  readonly remoteLastLevel: boolean;
}

export interface FamilyPatch extends Partial<Omit<FamilyOptions, 'compaction'>> {
  readonly compaction?: Partial<CompactionOptions>;
}

/** Its family options are those of the default family, and the others start from them. */
export interface EngineOptions extends FamilyOptions {
  readonly wal: 'buffered' | 'sync' | 'none';
  /** A folder that is this engine's alone, or `null` to keep the logs with the tables. */
  readonly walDir: string | null;
  readonly maxTotalWalSize: number | null;
  readonly totalWriteBufferSize: number | null;
  readonly families: Readonly<Record<string, FamilyPatch>>;
}

export const DEFAULT_FAMILY_NAME = 'default';

export function declaredPatch(options: EngineOptions, family: string): FamilyPatch | undefined {
  return Object.hasOwn(options.families, family) ? options.families[family] : undefined;
}

/** Each option comes from `patch`, if it has it, or else from `base`. */
export function layOver(base: FamilyOptions, patch: FamilyPatch | undefined): FamilyOptions {
  if (patch === undefined) return base;
  return { ...base, ...patch, compaction: { ...base.compaction, ...patch.compaction } };
}

/** Whether a change takes the checks and the steps of an open, and so cannot be made to an open engine. */
export function needsReopening(before: EngineOptions, after: EngineOptions): boolean {
  const meaningOf = (options: FamilyPatch | undefined): string =>
    JSON.stringify(options && [options.timestamps, options.mergeOperator, options.mergeOperator === null]);
  return (
    before.wal !== after.wal ||
    before.walDir !== after.walDir ||
    meaningOf(before) !== meaningOf(after) ||
    Object.entries(after.families).some(
      ([name, patch]) => meaningOf(patch) !== meaningOf(declaredPatch(before, name)),
    )
  );
}

/** Nothing else, since it is sent to another thread with each job. */
export function formatOf(options: TableFormat): TableFormat {
  const { compression, dictionarySize, blockSize, bloomBitsPerKey, partitioned, prefixLength, timestamps } =
    options;
  return { compression, dictionarySize, blockSize, bloomBitsPerKey, partitioned, prefixLength, timestamps };
}

import { unsupported } from '../errors.js';
import { LEVELS } from '../manifest/version-edit.js';
import type { OperatorSpec } from '../merge/operator.js';
import type { FamilyOptions } from '../options.js';
import { BYTEWISE_COMPARATOR, TIMED_COMPARATOR } from '../table/properties.js';

// RocksDB's options file. Text here is Latin-1, one character a byte, since names are any bytes.

export interface DescribedFamily {
  /** As the manifest stores it. */
  readonly name: string;
  readonly options: FamilyOptions;
  readonly operator: OperatorSpec | undefined;
}

/** A database as RocksDB must know it. */
export interface Description {
  /** The default family is first. */
  readonly families: readonly DescribedFamily[];
  readonly logDirectory: string | null;
  readonly allowsTwoPhaseCommit: boolean;
}

/** What an options file says. */
export interface StatedOptions extends Omit<Description, 'families'> {
  readonly families: ReadonlyMap<string, ReadonlyMap<string, string>>;
  /** A setting that our reads would miss or our writes break. */
  readonly obstacle: string | undefined;
}

const COMPRESSIONS: Readonly<Record<FamilyOptions['compression'], string>> = {
  none: 'kNoCompression',
  lz4: 'kLZ4Compression',
  snappy: 'kSnappyCompression',
  zlib: 'kZlibCompression',
  zstd: 'kZSTD',
};
const STYLES = {
  leveled: 'kCompactionStyleLevel',
  universal: 'kCompactionStyleUniversal',
  fifo: 'kCompactionStyleFIFO',
} as const;
const OPERATORS = [
  ['uint64add', 'UInt64AddOperator'],
  ['stringappend', 'StringAppendOperator'],
  ['max', 'MaxOperator'],
  ['put', 'PutOperator'],
  ['bytesxor', 'BytesXOR'],
] as const;

function escaped(text: string): string {
  return text
    .replace(/[\\#:]/g, '\\$&')
    .replaceAll('\n', '\\n')
    .replaceAll('\r', '\\r');
}

/** Without braces around it, RocksDB would cut such a delimiter short. */
function needsBraces(spec: OperatorSpec | undefined): boolean {
  return spec?.kind === 'stringappend' && /;|^[\s{]|\s$/.test(spec.delimiter);
}

function operatorText(spec: OperatorSpec | undefined): string {
  if (spec === undefined) return 'nullptr';
  if (spec.kind === 'foreign') return spec.name;
  if (spec.kind === 'module') return `shardhost.${spec.name.replace(/[^\w.-]/g, '_')}`;
  if (spec.kind === 'stringappend')
    return `{id=StringAppendOperator;delimiter=${needsBraces(spec) ? `{${spec.delimiter}}` : spec.delimiter}}`;
  return OPERATORS.find(([kind]) => kind === spec.kind)?.[1] as string;
}

export function parseOperator(text = ''): OperatorSpec | undefined {
  const fields = text.replace(/^\{(.*)\}$/s, '$1');
  const name = /(?:^|;)\s*id=([^;]*)/.exec(fields)?.[1] ?? fields;
  if (name === '' || name === 'nullptr') return undefined;
  const kind = OPERATORS.find((names) => names.some((known) => known === name))?.[0];
  if (kind === undefined) return { kind: 'foreign', name: text };
  if (kind !== 'stringappend') return { kind };
  // RocksDB writes the delimiter bare and last, before a semicolon, even if it holds one itself.
  const delimiter = /(?:^|;)\s*delimiter=(?:\{(.*)\}|([^;]*)(?=;\s*id=)|(.*);$|([^;]*))/s.exec(fields);
  return { kind, delimiter: delimiter?.slice(1).find((form) => form !== undefined) ?? ',' };
}

function familyLines({ name, options, operator }: DescribedFamily): string[] {
  const { compaction, bloomBitsPerKey, prefixLength } = options;
  const fifo = [
    `compaction_options_fifo={max_table_files_size=${compaction.maxSize}}`,
    `ttl=${Math.ceil((compaction.ttl ?? 0) / 1000)}`,
  ];
  const settings = [
    `comparator=${options.timestamps ? TIMED_COMPARATOR : BYTEWISE_COMPARATOR}`,
    `compression=${COMPRESSIONS[options.compression]}`,
    ...(options.dictionarySize > 0 ? [`compression_opts={max_dict_bytes=${options.dictionarySize}}`] : []),
    ...(operator === undefined ? [] : [`merge_operator=${escaped(operatorText(operator))}`]),
    ...(prefixLength > 0 ? [`prefix_extractor=rocksdb.FixedPrefix.${prefixLength}`] : []),
    ...(compaction.style === 'leveled' ? [] : [`compaction_style=${STYLES[compaction.style]}`]),
    ...(compaction.style === 'fifo' ? fifo : []),
  ];
  return [
    `[CFOptions "${escaped(name)}"]`,
    ...settings.map((line) => `  ${line}`),
    `[TableOptions/BlockBasedTable "${escaped(name)}"]`,
    `  block_size=${options.blockSize}`,
    `  filter_policy=${bloomBitsPerKey > 0 ? `bloomfilter:${bloomBitsPerKey}:false` : 'nullptr'}`,
    ...(options.partitioned ? ['  index_type=kTwoLevelIndexSearch', '  partition_filters=true'] : []),
  ];
}

/** For RocksDB's tools. It uses only names that RocksDB 7.8 knows, since an unknown one is an error. */
export function formatOptionsFile({ families, logDirectory, allowsTwoPhaseCommit }: Description): Buffer {
  const lines = [
    '[Version]',
    '  rocksdb_version=7.8.3',
    '  options_file_version=1.1',
    '[DBOptions]',
    ...(allowsTwoPhaseCommit ? ['  allow_2pc=true'] : []),
    ...(logDirectory === null ? [] : [`  wal_dir=${escaped(Buffer.from(logDirectory).toString('latin1'))}`]),
    ...families.flatMap(familyLines),
  ];
  return Buffer.from(`${lines.join('\n')}\n`, 'latin1');
}

/** Whether RocksDB, going by `stated`, would treat the data rightly. Tuning alone is no reason to replace a file. */
export function isFaithful(
  stated: StatedOptions,
  { families, logDirectory, allowsTwoPhaseCommit }: Description,
): boolean {
  const agrees = ({ name, options, operator }: DescribedFamily): boolean => {
    const found = stated.families.get(name);
    if (found === undefined) return false;
    const { style, maxSize, ttl } = options.compaction;
    const statedStyle = found.get('compaction_style');
    const isSameFifo =
      found.get('compaction_options_fifo') === `{max_table_files_size=${maxSize}}` &&
      found.get('ttl') === String(Math.ceil((ttl ?? 0) / 1000));
    return (
      (found.get('comparator') === TIMED_COMPARATOR) === options.timestamps &&
      operatorText(parseOperator(found.get('merge_operator'))) === operatorText(operator) &&
      (!needsBraces(operator) || found.get('merge_operator') === operatorText(operator)) &&
      (style === 'leveled' ? statedStyle !== STYLES.fifo : statedStyle === STYLES[style]) &&
      (style !== 'fifo' || isSameFifo) &&
      (options.prefixLength === 0 ||
        found.get('prefix_extractor') === `rocksdb.FixedPrefix.${options.prefixLength}`)
    );
  };
  return (
    stated.logDirectory === logDirectory &&
    (stated.allowsTwoPhaseCommit || !allowsTwoPhaseCommit) &&
    stated.families.size === families.length &&
    families.every(agrees)
  );
}

export function parseOptionsFile(bytes: Buffer): StatedOptions {
  const families = new Map<string, Map<string, string>>();
  const database = new Map<string, string>();
  let section: Map<string, string> | undefined;
  let obstacle: string | undefined;
  for (const line of bytes.toString('latin1').split('\n')) {
    // `#` starts a comment, and a backslash escapes the character after it.
    const statement = line
      .replace(/\\(.)|#.*/gs, (_, next = '') => ({ n: '\n', r: '\r' })[next as 'n' | 'r'] ?? next)
      .trim();
    if (statement.startsWith('[')) {
      const title = /^\[([^ \]]*)/.exec(statement)?.[1] as string;
      const name = statement.slice(statement.indexOf('"') + 1, statement.lastIndexOf('"'));
      section = title === 'DBOptions' ? database : undefined;
      if (title === 'CFOptions') section = families.set(name, new Map()).get(name);
      if (title.startsWith('TableOptions/') && title !== 'TableOptions/BlockBasedTable')
        obstacle ??= `it uses the table format ${title.slice('TableOptions/'.length)}`;
    } else if (statement.includes('=')) {
      const equals = statement.indexOf('=');
      section?.set(statement.slice(0, equals).trim(), statement.slice(equals + 1).trim());
    }
  }
  for (const settings of families.values()) {
    const levels = Number(settings.get('num_levels'));
    // RocksDB gives FIFO one level, whatever it was told.
    if (levels < LEVELS && settings.get('compaction_style') !== STYLES.fifo)
      obstacle ??= `it is set up for only ${levels} levels`;
  }
  const walDir = Buffer.from(database.get('wal_dir') ?? '', 'latin1').toString();
  return {
    families,
    obstacle,
    logDirectory: walDir || null,
    allowsTwoPhaseCommit: ['true', '1'].includes(database.get('allow_2pc') ?? ''),
  };
}

export function refuseObstacle({ obstacle }: StatedOptions): void {
  if (obstacle !== undefined) throw unsupported(obstacle);
}

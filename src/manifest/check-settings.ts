import { corruption, unsupported } from '../errors.js';

// Our settings in a manifest are JSON, and the engine acts on them without another look.

/** A kind of value, the names that it may be, or a test. */
type Rule = 'string' | 'boolean' | readonly string[] | ((value: unknown) => boolean);

const isCount = (value: unknown): boolean => typeof value === 'number' && value >= 0;
const isPositive = (value: unknown): boolean => typeof value === 'number' && value > 0;

function passes(value: unknown, rule: Rule): boolean {
  if (typeof rule === 'function') return rule(value);
  if (typeof rule === 'string') return typeof value === rule;
  if (typeof value !== 'string') return false;
  if (rule.includes(value)) return true;
  throw unsupported(`its settings name ${JSON.stringify(value)}, which this version does not know`);
}

/** Each field may be absent, and unknown ones are let through. */
function fields(rules: Readonly<Record<string, Rule>>): (value: unknown) => value is Record<string, unknown> {
  return (value): value is Record<string, unknown> =>
    typeof value === 'object' &&
    value !== null &&
    Object.entries(value).every(([key, field]) => !Object.hasOwn(rules, key) || passes(field, rules[key]));
}

const hasOperatorFields = fields({
  kind: ['uint64add', 'stringappend', 'max', 'put', 'bytesxor', 'module', 'foreign'],
  delimiter: 'string',
  name: 'string',
  path: 'string',
});
const NEEDED_FIELDS: Readonly<Record<string, readonly string[]>> = {
  stringappend: ['delimiter'],
  module: ['name', 'path'],
  foreign: ['name'],
};

function isOperator(value: unknown): boolean {
  return (
    hasOperatorFields(value) &&
    ['kind', ...(NEEDED_FIELDS[String(value.kind)] ?? [])].every((key) => key in value)
  );
}

const hasModuleFields = fields({ module: 'string' });

function isOperatorOption(value: unknown): boolean {
  if (value === null || passes(value, ['uint64add', 'stringappend', 'max'])) return true;
  return hasModuleFields(value) && 'module' in value;
}

const isFamilyPatch = fields({
  writeBufferSize: isPositive,
  memtable: ['skipList', 'hashSkipList', 'hashLinkList', 'vector'],
  compaction: fields({
    style: ['leveled', 'universal', 'fifo'],
    targetFileSize: isPositive,
    levelBaseSize: isPositive,
    dynamicLevels: 'boolean',
    maxSize: isCount,
    ttl: (value) => value === null || isCount(value),
  }),
  compression: ['lz4', 'none', 'snappy', 'zlib', 'zstd'],
  dictionarySize: isCount,
  blockSize: isPositive,
  bloomBitsPerKey: isCount,
  partitioned: 'boolean',
  prefixLength: isCount,
  mergeOperator: isOperatorOption,
  timestamps: 'boolean',
  remoteLastLevel: 'boolean',
});

const areSettings = fields({
  settings: fields({ created: isFamilyPatch, operator: isOperator, isAdopted: 'boolean' }),
  logDirectory: (value) => value === null || typeof value === 'string',
});

/** Throws unless parsed JSON has the form of an edit's `settings` and `logDirectory`. */
export function checkSettings(parsed: unknown): void {
  if (!areSettings(parsed)) throw corruption('its settings are malformed');
}

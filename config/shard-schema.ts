import { resolve } from 'node:path';
import { fileURLToPath } from 'node:url';
import { z } from 'zod';
import { type JsonShape, withJsonShape } from './json-shape.js';
import { choiceMeant } from './respell.js';
import { familyNameProblem } from './shard-name.js';
import type { FamilyOptions, FamilyOptionsPatch, ShardOptionsPatch } from './shard-options.js';
import { count, duration, KIB, MIB, rate, ratio, size } from './units.js';

// An option is listed here only once it has its effect. Its default is in shard-options.ts.

type Quantity = number | string;

/** A column family's options as users write them. A size is bytes, or text such as `"32MiB"`. */
export interface FamilyOptionsInput {
  readonly writeBufferSize?: Quantity;
  readonly memtable?: FamilyOptions['memtable'];
  readonly compaction?: {
    readonly style?: FamilyOptions['compaction']['style'];
    readonly targetFileSize?: Quantity;
    readonly levelBaseSize?: Quantity;
    readonly dynamicLevels?: boolean;
    /** For `fifo`: the oldest tables are deleted to stay within it. */
    readonly maxSize?: Quantity;
    /** For `fifo`: a table is deleted once it is this old. */
    readonly ttl?: Quantity | null;
  };
  readonly compression?: FamilyOptions['compression'];
  readonly dictionarySize?: Quantity;
  readonly blockSize?: Quantity;
  readonly bloomBitsPerKey?: Quantity;
  readonly partitioned?: boolean;
  readonly prefixLength?: Quantity;
  readonly mergeOperator?: 'uint64add' | 'stringappend' | 'max' | { readonly module: string | URL } | null;
  readonly timestamps?: boolean;
  /** Keeps the coldest tables in the host's `remote`. */
  readonly remoteLastLevel?: boolean;
}

/** A shard's options as users write them. */
export interface ShardOptionsInput extends FamilyOptionsInput {
  readonly priority?: 'normal' | 'high' | 'low';
  readonly weight?: Quantity;
  readonly group?: string | null;
  readonly limits?: {
    readonly disk?: Quantity | null;
    readonly writeRate?: Quantity | null;
    readonly cache?: Quantity | null;
  };
  readonly wal?: 'buffered' | 'sync' | 'none';
  readonly walDir?: string | null;
  readonly maxTotalWalSize?: Quantity | null;
  readonly totalWriteBufferSize?: Quantity | null;
  readonly directIo?: boolean;
  /** Column families by name. Each starts from the shard's own options. */
  readonly families?: Readonly<Record<string, FamilyOptionsInput>>;
}

type Fields<Patch> = { [Key in keyof Patch]-?: z.ZodType<Patch[Key]> };

function isPath(path: unknown): path is string {
  return typeof path === 'string' && path !== '' && !path.includes('\0');
}

const PATH_SHAPE: JsonShape = { type: 'string', minLength: 1 };

export function folder(baseDir: string): z.ZodType<string> {
  const schema = z.unknown().transform((path, context) => {
    if (isPath(path)) return resolve(baseDir, path);
    context.addIssue({ code: 'custom', message: 'expected the path of a folder' });
    return z.NEVER;
  });
  return withJsonShape(schema, PATH_SHAPE);
}

/** Goes through a Map, because `z.record` drops the key `__proto__`. */
export function byName<T>(
  entry: z.ZodType<T>,
  problemOf: (name: string) => string | undefined,
): z.ZodType<Map<string, T>> {
  const name = z.string().superRefine((key, context) => {
    const message = problemOf(key);
    if (message !== undefined) context.addIssue({ code: 'custom', message, params: { isAboutKey: true } });
  });
  const isRecord = (input: unknown): input is object =>
    Object.prototype.toString.call(input) === '[object Object]';
  return z.preprocess(
    (input) => (isRecord(input) ? new Map(Object.entries(input)) : input),
    z.map(name, entry),
  );
}

function modulePath(module: unknown, baseDir: string): string | undefined {
  const text = module instanceof URL ? module.href : module;
  if (!isPath(text)) return undefined;
  try {
    return text.startsWith('file:') ? fileURLToPath(text) : resolve(baseDir, text);
  } catch {
    return undefined;
  }
}

const BUILT_IN_OPERATORS = ['uint64add', 'stringappend', 'max'] as const;

const MERGE_OPERATOR_SHAPE: JsonShape = {
  anyOf: [
    { enum: [...BUILT_IN_OPERATORS, null] },
    {
      type: 'object',
      properties: { module: { ...PATH_SHAPE, description: 'The file that exports the merge function.' } },
      required: ['module'],
      additionalProperties: false,
    },
  ],
};

function mergeOperator(baseDir: string): z.ZodType<FamilyOptions['mergeOperator']> {
  const schema = z.unknown().transform((input, context) => {
    const builtIn = input === null ? null : choiceMeant(input, BUILT_IN_OPERATORS);
    if (builtIn !== undefined) return builtIn;
    const isModule = typeof input === 'object' && input !== null && Object.keys(input).join() === 'module';
    const module = isModule ? modulePath((input as { module: unknown }).module, baseDir) : undefined;
    if (module !== undefined) return { module };
    const message = 'expected "uint64add", "stringappend", "max", or { "module": the path of a file }';
    context.addIssue({ code: 'custom', message });
    return z.NEVER;
  });
  return withJsonShape(schema, MERGE_OPERATOR_SHAPE);
}

// What does not depend on a folder is built once, since each createShard call needs a schema.
const TREE_FIELDS: Omit<Fields<FamilyOptionsPatch>, 'mergeOperator' | 'timestamps'> = {
  writeBufferSize: size(KIB),
  memtable: z.enum(['skipList', 'hashSkipList', 'hashLinkList', 'vector']),
  compaction: z
    .strictObject({
      style: z.enum(['leveled', 'universal', 'fifo']),
      targetFileSize: size(KIB),
      levelBaseSize: size(KIB),
      dynamicLevels: z.boolean(),
      maxSize: size(KIB),
      ttl: duration(1).nullable(),
    })
    .partial(),
  compression: z.enum(['lz4', 'none', 'snappy', 'zlib', 'zstd']),
  dictionarySize: size(0, MIB),
  blockSize: size(64, 4 * MIB),
  bloomBitsPerKey: count(0, 40),
  partitioned: z.boolean(),
  prefixLength: count(0, 64 * KIB),
  remoteLastLevel: z.boolean(),
};

function familyFields(baseDir: string): Fields<FamilyOptionsPatch> {
  return { ...TREE_FIELDS, mergeOperator: mergeOperator(baseDir), timestamps: z.boolean() };
}

/** Relative paths start at `baseDir`, here and below. */
export function familySchema(baseDir: string): z.ZodType<FamilyOptionsPatch> {
  return z.strictObject(familyFields(baseDir)).partial();
}

const TENANT_FIELDS: Pick<Fields<ShardOptionsPatch>, 'priority' | 'weight' | 'group' | 'limits' | 'wal'> = {
  priority: z.enum(['normal', 'high', 'low']),
  weight: ratio(0.01, 10_000),
  group: z.string().nullable(),
  limits: z
    .strictObject({ disk: size(1).nullable(), writeRate: rate().nullable(), cache: size().nullable() })
    .partial(),
  wal: z.enum(['buffered', 'sync', 'none']),
};

export function shardFields(baseDir: string): Fields<ShardOptionsPatch> {
  return {
    ...TENANT_FIELDS,
    walDir: folder(baseDir).nullable(),
    maxTotalWalSize: size(KIB).nullable(),
    totalWriteBufferSize: size(KIB).nullable(),
    directIo: z.boolean(),
    families: byName(familySchema(baseDir), familyNameProblem).transform((named) =>
      Object.fromEntries(named),
    ),
    ...familyFields(baseDir),
  };
}

export function shardSchema(baseDir: string): z.ZodType<ShardOptionsPatch> {
  const path = z.never("a path is allowed only in a shard's entry in the config");
  return z.strictObject({ ...shardFields(baseDir), path }).partial();
}

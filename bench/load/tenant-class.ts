import { z } from 'zod';
import { shardNameProblem } from '../../config/shard-name.js';
import { shardSchema } from '../../config/shard-schema.js';
import { count, MIB, type QuantitySchema, ratio, size } from '../../config/units.js';
import { highest } from '../common/sum.js';
import { KEY_BYTES } from './key-space.js';
import { tenantName } from './tenant-names.js';

const MAX_VALUE_BYTES = 256 * MIB;
const MAX_CALL_BYTES = 512 * MIB;
const MAX_TENANTS = 100_000;
/** The tester keeps four bytes for each key, to know what a read must give. */
const MAX_KEYS = 1_000_000_000;

/** Both ends are included. */
export interface Range {
  readonly min: number;
  readonly max: number;
}

export interface WeightedRange extends Range {
  readonly weight: number;
}

const weight = ratio(0, 1e9).default(0);
const valueBytes = size(0, MAX_VALUE_BYTES);
const length = count(1, 100_000);

function rangeOf(end: QuantitySchema): z.ZodType<Range, { min: number | string; max: number | string }> {
  return z
    .strictObject({ min: end, max: end })
    .refine(({ min, max }) => min <= max, { path: ['max'], message: 'expected at least min' });
}

const mixSchema = z
  .strictObject({
    get: weight,
    put: weight,
    del: weight,
    scan: weight,
    batch: weight,
    insert: weight,
    readModifyWrite: weight,
  })
  .refine(
    (mix) => Object.values(mix).some((share) => share > 0),
    'expected a weight above 0 for get, put, del, scan, batch, insert or readModifyWrite',
  );

const valueSizeSchema = z.union([
  valueBytes,
  rangeOf(valueBytes),
  z.array(z.strictObject({ size: valueBytes, weight: ratio(0.000_001, 1e9).default(1) })).min(1),
]);

function valueSizesOf(stated: z.output<typeof valueSizeSchema>, max: number | undefined): WeightedRange[] {
  if (typeof stated === 'number') return [{ min: stated, max: max ?? stated, weight: 1 }];
  if (!Array.isArray(stated)) return [{ ...stated, weight: 1 }];
  return stated.map((entry) => ({ min: entry.size, max: entry.size, weight: entry.weight }));
}

export const tenantClassSchema = z
  .strictObject({
    name: z.string().min(1),
    count: count(1, MAX_TENANTS).default(1),
    keys: count(1, MAX_KEYS).default(10_000),
    preload: z.boolean().default(true),
    valueSize: valueSizeSchema.default(100),
    maxValueSize: valueBytes.optional(),
    mix: mixSchema.prefault({ get: 1, put: 1 }),
    batchLength: length.default(20),
    scanLength: z.union([length, rangeOf(length)]).default(50),
    distribution: z.enum(['uniform', 'zipf', 'latest', 'sequential']).default('uniform'),
    zipfExponent: ratio(0.01, 5).default(1),
    insertOrder: z.enum(['scattered', 'ascending']).default('scattered'),
    concurrency: count(1, 10_000).optional(),
    rate: ratio(0.001, 10_000_000).optional(),
    options: shardSchema(process.cwd()).prefault({}),
  })
  .superRefine((tenants, context) => {
    const refuse = (key: string, message: string): void =>
      context.addIssue({ code: 'custom', path: [key], message });
    const { valueSize, maxValueSize } = tenants;
    const nameProblem = shardNameProblem(tenantName(tenants, tenants.count));
    if (nameProblem !== undefined) refuse('name', nameProblem);
    if (tenants.concurrency !== undefined && tenants.rate !== undefined) {
      refuse('rate', 'expected either a rate or a concurrency, not both');
    }
    if (maxValueSize !== undefined) {
      if (typeof valueSize !== 'number') refuse('maxValueSize', 'expected only beside a single valueSize');
      else if (maxValueSize < valueSize) refuse('maxValueSize', `expected at least valueSize (${valueSize})`);
    }
    const largest = highest(valueSizesOf(valueSize, maxValueSize), ({ max }) => max);
    if (tenants.mix.batch > 0 && tenants.batchLength * (KEY_BYTES + largest) > MAX_CALL_BYTES) {
      refuse('batchLength', 'expected a batch of at most 512 MiB');
    }
  })
  .transform((tenants) => {
    const valueSizes = valueSizesOf(tenants.valueSize, tenants.maxValueSize);
    return { ...tenants, valueSizes, maxValueSize: highest(valueSizes, ({ max }) => max) };
  });

export type TenantClass = Readonly<z.output<typeof tenantClassSchema>>;

import { z } from 'zod';
import { checkValue, readDocument } from '../../config/document.js';
import { shardNameProblem } from '../../config/shard-name.js';
import { shardSchema } from '../../config/shard-schema.js';
import { count, duration, MIB, ratio, size } from '../../config/units.js';

export const KEY_BYTES = 16;

const MAX_VALUE_BYTES = 256 * MIB;
const MAX_CALL_BYTES = 512 * MIB;
const MAX_TENANTS = 100_000;
/** The tester keeps four bytes for each key, to know what a read must give. */
const MAX_KEYS = 1_000_000_000;
const MAX_DURATION_MS = 7 * 24 * 3_600_000;

const weight = ratio(0, 1e9).default(0);
const valueBytes = size(0, MAX_VALUE_BYTES);

const mixSchema = z
  .strictObject({ get: weight, put: weight, del: weight, scan: weight, batch: weight })
  .refine(
    (mix) => Object.values(mix).some((share) => share > 0),
    'expected a weight above 0 for get, put, del, scan or batch',
  );

const tenantClassSchema = z
  .strictObject({
    name: z.string().min(1),
    count: count(1, MAX_TENANTS).default(1),
    keys: count(1, MAX_KEYS).default(10_000),
    preload: z.boolean().default(true),
    valueSize: valueBytes.default(100),
    maxValueSize: valueBytes.optional(),
    mix: mixSchema.prefault({ get: 1, put: 1 }),
    batchLength: count(1, 100_000).default(20),
    scanLength: count(1, 100_000).default(50),
    distribution: z.enum(['uniform', 'zipf', 'sequential']).default('uniform'),
    concurrency: count(1, 10_000).optional(),
    rate: ratio(0.001, 10_000_000).optional(),
    options: shardSchema(process.cwd()).prefault({}),
  })
  .superRefine((tenants, context) => {
    const refuse = (key: string, message: string): void =>
      context.addIssue({ code: 'custom', path: [key], message });
    const { valueSize, maxValueSize = valueSize } = tenants;
    const nameProblem = shardNameProblem(tenantName(tenants, tenants.count));
    if (nameProblem !== undefined) refuse('name', nameProblem);
    if (tenants.concurrency !== undefined && tenants.rate !== undefined) {
      refuse('rate', 'expected either a rate or a concurrency, not both');
    }
    if (maxValueSize < valueSize) refuse('maxValueSize', `expected at least valueSize (${valueSize})`);
    if (tenants.mix.batch > 0 && tenants.batchLength * (KEY_BYTES + maxValueSize) > MAX_CALL_BYTES) {
      refuse('batchLength', 'expected a batch of at most 512 MiB');
    }
  })
  .transform((tenants) => ({ ...tenants, maxValueSize: tenants.maxValueSize ?? tenants.valueSize }));

const workloadSchema = z
  .strictObject({
    duration: duration(1, MAX_DURATION_MS).default(10_000),
    seed: count(0, 2 ** 32 - 1).default(1),
    tenants: z.array(tenantClassSchema).min(1),
    $schema: z.unknown().optional(),
  })
  .superRefine(({ tenants }, context) => {
    const taken = new Set<string>();
    for (const [index, tenantClass] of tenants.entries()) {
      const names = new Set([tenantClass.name, ...tenantNames(tenantClass)]);
      const twice = [...names].find((name) => taken.has(name));
      if (twice !== undefined) {
        const message = `an earlier class already uses the name "${twice}"`;
        context.addIssue({ code: 'custom', path: ['tenants', index, 'name'], message });
      }
      for (const name of names) taken.add(name);
    }
  });

export type TenantClass = Readonly<z.output<typeof tenantClassSchema>>;
export type Workload = Readonly<z.output<typeof workloadSchema>>;
export type WorkloadInput = z.input<typeof workloadSchema>;

interface NamedClass {
  readonly name: string;
  readonly count: number;
}

function tenantName({ name, count }: NamedClass, number: number): string {
  return count === 1 ? name : `${name}-${number}`;
}

/** A tenant's name is also that of its shard. */
export function tenantNames(tenantClass: NamedClass): string[] {
  return Array.from({ length: tenantClass.count }, (_, index) => tenantName(tenantClass, index + 1));
}

export async function loadWorkload(source: string | WorkloadInput): Promise<Workload> {
  return typeof source === 'string'
    ? readDocument(source, workloadSchema)
    : checkValue(source, workloadSchema, 'workload');
}

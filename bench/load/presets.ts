import { existsSync, statSync } from 'node:fs';
import { nearestName } from '../../config/nearest-name.js';
import { describeValue } from '../../config/problems.js';
import { ShardhostError } from '../../src/errors.js';
import { BUILT_IN_WORKLOAD } from './built-in.js';
import { loadWorkload, type Workload, type WorkloadInput } from './workload.js';

export interface Preset {
  readonly description: string;
  readonly workload: WorkloadInput;
}

type ClassInput = WorkloadInput['tenants'][number];

/** YCSB's core workloads share a record of ten 100-byte fields, here one value, and a Zipf constant of 0.99. */
function ycsb(description: string, traits: Partial<ClassInput>): Preset {
  const shared = {
    keys: 100_000,
    valueSize: 1000,
    distribution: 'zipf',
    zipfExponent: 0.99,
    concurrency: 32,
  } as const;
  return { description, workload: { duration: '10s', tenants: [{ name: 'ycsb', ...shared, ...traits }] } };
}

export const DEFAULT_PRESET = 'mixed';

export const PRESETS: ReadonlyMap<string, Preset> = new Map(
  Object.entries({
    [DEFAULT_PRESET]: {
      description: 'Nine tenants with different habits. The default',
      workload: BUILT_IN_WORKLOAD,
    },
    'ycsb-a': ycsb('Update heavy: 50% reads, 50% updates', { mix: { get: 50, put: 50 } }),
    'ycsb-b': ycsb('Read mostly: 95% reads, 5% updates', { mix: { get: 95, put: 5 } }),
    'ycsb-c': ycsb('Read only', { mix: { get: 100 } }),
    'ycsb-d': ycsb('Read latest: 95% reads of recent records, 5% inserts', {
      mix: { get: 95, insert: 5 },
      distribution: 'latest',
    }),
    'ycsb-e': ycsb('Short ranges: 95% scans of 1 to 100 records, 5% inserts', {
      mix: { scan: 95, insert: 5 },
      scanLength: { min: 1, max: 100 },
    }),
    'ycsb-f': ycsb('Read-modify-write: 50% reads, 50% reads followed by an update', {
      mix: { get: 50, readModifyWrite: 50 },
    }),
    'noisy-neighbour': {
      description: 'One quiet tenant: alone, beside seven that write flat out, and after them',
      workload: {
        tenants: [
          { name: 'quiet', keys: 10_000, mix: { get: 1, put: 1 }, rate: 500 },
          {
            name: 'noisy',
            count: 7,
            keys: 100_000,
            preload: false,
            valueSize: 1000,
            mix: { batch: 1 },
            concurrency: 4,
          },
        ],
        phases: [
          { name: 'alone', duration: '3s' },
          { name: 'flood', duration: '7s', start: ['noisy'] },
          { name: 'after', duration: '2s', stop: ['noisy'] },
        ],
      },
    },
    'thousand-tenants': {
      description: 'A thousand tenants: 10 busy, 40 light and 950 mostly idle',
      workload: {
        duration: '10s',
        tenants: [
          { name: 'busy', count: 10, keys: 10_000, mix: { get: 4, put: 1 }, distribution: 'zipf', rate: 500 },
          { name: 'light', count: 40, keys: 1000, mix: { get: 4, put: 1 }, rate: 20 },
          { name: 'idle', count: 950, keys: 50, mix: { get: 4, put: 1 }, rate: 0.2 },
        ],
      },
    },
  } satisfies Record<string, Preset>),
);

function unknownName(name: string, problem: string): ShardhostError {
  const names = [...PRESETS.keys()];
  const hint = `did you mean "${nearestName(name, names)}"? The presets are ${names.join(', ')}`;
  return new ShardhostError('CONFIG_INVALID', `${describeValue(name)} is ${problem}; ${hint}`);
}

export function presetNamed(name: string): Preset {
  const preset = PRESETS.get(name.toLowerCase());
  if (preset === undefined) throw unknownName(name, 'not a preset');
  return preset;
}

/** `argument` is a file or a preset's name. A file of a preset's name wins. */
export async function findWorkload(argument: string | undefined): Promise<Workload> {
  if (argument === undefined) return loadWorkload(presetNamed(DEFAULT_PRESET).workload);
  const preset = PRESETS.get(argument.toLowerCase());
  if (preset !== undefined && !isFile(argument)) return loadWorkload(preset.workload);
  if (!/[./\\]/.test(argument) && !existsSync(argument))
    throw unknownName(argument, 'neither a file nor a preset');
  return loadWorkload(argument);
}

function isFile(path: string): boolean {
  return statSync(path, { throwIfNoEntry: false })?.isFile() === true;
}

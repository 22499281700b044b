import { ShardhostError, unsupported } from '../errors.js';
import type { Family } from '../family.js';
import type { FamilyState } from '../manifest/manifest-state.js';
import type { FamilySettings } from '../manifest/version-edit.js';
import { builtInOperator } from '../merge/built-in.js';
import { loadModuleOperator } from '../merge/load-operator.js';
import { describeOperator, type MergeOperator, type OperatorSpec } from '../merge/operator.js';
import {
  DEFAULT_FAMILY_NAME,
  declaredPatch,
  type EngineOptions,
  type FamilyOptions,
  type FamilyPatch,
  layOver,
} from '../options.js';

// Two options give stored data its meaning: `timestamps` and `mergeOperator`. The manifest records
// both, and here the options that are asked for meet that record.

export function optionsFor(
  options: EngineOptions,
  name: string,
  created: FamilyPatch | undefined,
): FamilyOptions {
  return layOver(layOver(options, created), declaredPatch(options, name));
}

/** `undefined` if the family only inherits the option from its shard. */
function stated<Key extends 'timestamps' | 'mergeOperator'>(
  key: Key,
  options: EngineOptions,
  name: string,
  created: FamilyPatch | undefined,
): FamilyPatch[Key] {
  const patches = [declaredPatch(options, name), created, name === DEFAULT_FAMILY_NAME ? options : undefined];
  return patches.find((patch) => patch?.[key] !== undefined)?.[key];
}

function subjectOf({ name }: Family): string {
  return name === DEFAULT_FAMILY_NAME ? 'it' : `its family ${JSON.stringify(name)}`;
}

/** Whether the family is to have timestamps. Only one that holds nothing can change. */
export function chooseTimestamps(
  family: Family,
  state: FamilyState,
  options: EngineOptions,
  isEmpty: boolean,
): boolean {
  const wanted = stated('timestamps', options, family.name, state.settings.created) ?? state.hasTimes;
  if (wanted === state.hasTimes || isEmpty) return wanted;
  const held = `${subjectOf(family)} holds keys ${state.hasTimes ? 'with' : 'without'} timestamps`;
  throw new ShardhostError(
    'CONFIG_INVALID',
    `${held}, so timestamps must be ${state.hasTimes}. To change that, copy the data to a new shard or family`,
  );
}

export async function operatorOf(option: FamilyOptions['mergeOperator']): Promise<MergeOperator | undefined> {
  if (option === null) return undefined;
  if (typeof option === 'object') return loadModuleOperator(option.module);
  return builtInOperator(option === 'stringappend' ? { kind: option, delimiter: ',' } : { kind: option });
}

export interface OperatorChoice extends Pick<FamilySettings, 'operator' | 'isAdopted'> {
  readonly loaded: MergeOperator | undefined;
}

/** It can change only while the family holds no operands. */
export async function chooseOperator(
  family: Family,
  { settings }: FamilyState,
  options: EngineOptions,
  hasMerges: boolean,
): Promise<OperatorChoice> {
  const { operator: recorded, isAdopted, created } = settings;
  const own = stated('mergeOperator', options, family.name, created);
  const wanted = await operatorOf(own === undefined ? options.mergeOperator : own);
  const isBuiltIn = recorded !== undefined && recorded.kind !== 'module' && recorded.kind !== 'foreign';
  // An adopted operator outranks one that the family only inherits, unless no program may have chosen it.
  const outranks = isAdopted && !own && (wanted === undefined || !isLdbFallback(recorded));
  // This keeps the delimiter that a RocksDB program chose.
  if (isBuiltIn && (recorded.kind === wanted?.spec.kind || outranks)) {
    return { operator: recorded, isAdopted, loaded: builtInOperator(recorded) };
  }
  if (wanted === undefined && hasMerges && (recorded === undefined || recorded.kind === 'foreign')) {
    const whose = recorded === undefined ? 'an unknown merge operator' : describeOperator(recorded);
    const error = unsupported(`${subjectOf(family)} holds merge operands for ${whose}`);
    throw new ShardhostError(error.code, `${error.message} unless mergeOperator says how to apply them`);
  }
  if (wanted === undefined && recorded?.kind === 'foreign')
    return { operator: recorded, isAdopted, loaded: undefined };
  if (
    !hasMerges ||
    recorded === undefined ||
    (wanted !== undefined && standsFor(wanted.spec, recorded, isAdopted))
  ) {
    return { operator: wanted?.spec, isAdopted: undefined, loaded: wanted };
  }
  const change = `so mergeOperator cannot become ${wanted === undefined ? 'null' : describeOperator(wanted.spec)}`;
  const advice = 'With the old operator, compact() turns the operands into values. After that it can change';
  throw new ShardhostError(
    'CONFIG_INVALID',
    `${subjectOf(family)} holds operands for ${describeOperator(recorded)}, ${change}. ${advice}`,
  );
}

/** `ldb` writes this operator into the options file for each family that has none that it knows. */
function isLdbFallback(spec: OperatorSpec | undefined): boolean {
  return spec?.kind === 'stringappend' && spec.delimiter === ':';
}

/** Only the user can say that a module does what a RocksDB program's operator did. */
function standsFor(wanted: OperatorSpec, recorded: OperatorSpec, isAdopted: boolean | undefined): boolean {
  return (
    wanted.kind === 'module' &&
    (isAdopted === true || (recorded.kind === 'module' && recorded.name === wanted.name))
  );
}

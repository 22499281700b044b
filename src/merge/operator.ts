import { MAX_VALUE_BYTES } from '../entry.js';
import { messageOf, ShardhostError } from '../errors.js';

/** A merge operator as plain data, for the manifest and for other threads. */
export type OperatorSpec =
  | BuiltInSpec
  /** `name` says which operator it is, wherever its file lies. */
  | { readonly kind: 'module'; readonly name: string; readonly path: string }
  /** One of a RocksDB program's own. */
  | { readonly kind: 'foreign'; readonly name: string };

export type BuiltInSpec =
  | { readonly kind: 'uint64add' | 'max' | 'put' | 'bytesxor' }
  | { readonly kind: 'stringappend'; readonly delimiter: string };

export interface MergeOperator {
  readonly spec: OperatorSpec;
  /** Operands can be folded into one without their base, by `apply` with none. */
  readonly isAssociative: boolean;
  /** `operands` are oldest first, and there is at least one. It may throw. */
  apply(base: Buffer | undefined, operands: readonly Buffer[], key: Buffer): Uint8Array;
}

export function describeOperator(spec: OperatorSpec): string {
  return spec.kind === 'module' || spec.kind === 'foreign' ? `the merge operator ${spec.name}` : spec.kind;
}

/** Gives whatever goes wrong in an operator a code, and names the operator and the key. */
export function applyOperator(
  operator: MergeOperator,
  base: Buffer | undefined,
  operands: readonly Buffer[],
  key: Buffer,
): Uint8Array {
  const subject = (): string =>
    `${describeOperator(operator.spec)}, on the key ${JSON.stringify(key.toString('utf8', 0, 80))},`;
  let result: Uint8Array;
  try {
    result = operator.apply(base, operands, key);
  } catch (error) {
    const advice = 'The operands are kept: mend the operator, or put or delete the key';
    throw new ShardhostError('INVALID_ARGUMENT', `${subject()} failed: ${messageOf(error)}. ${advice}`, {
      cause: error,
    });
  }
  if (result.length <= MAX_VALUE_BYTES) return result;
  throw new ShardhostError(
    'TOO_LARGE',
    `${subject()} made a value of ${result.length} bytes, which is over the limit`,
  );
}

import type { BuiltInSpec, MergeOperator } from './operator.js';

// RocksDB's stock operators. Each treats the base as one more operand, the oldest.

export const COUNTER_BYTES = 8;

/** Modulo 2⁶⁴. What is not eight bytes counts as 0. */
function sum(values: readonly Buffer[]): Buffer {
  let total = 0n;
  for (const value of values) if (value.length === COUNTER_BYTES) total += value.readBigUInt64LE();
  const result = Buffer.allocUnsafe(COUNTER_BYTES);
  result.writeBigUInt64LE(BigInt.asUintN(64, total));
  return result;
}

function exclusiveOr(values: readonly Buffer[]): Buffer {
  const result = Buffer.alloc(values.reduce((longest, { length }) => Math.max(longest, length), 0));
  for (const value of values)
    for (let index = 0; index < value.length; index++) result[index] ^= value[index];
  return result;
}

function foldOf(spec: BuiltInSpec): (values: readonly Buffer[]) => Buffer {
  switch (spec.kind) {
    case 'uint64add':
      return sum;
    case 'max':
      return (values) => values.reduce((greatest, value) => (value.compare(greatest) > 0 ? value : greatest));
    case 'put':
      return (values) => values[values.length - 1];
    case 'bytesxor':
      return exclusiveOr;
    case 'stringappend': {
      const delimiter = Buffer.from(spec.delimiter, 'latin1');
      return (values) =>
        Buffer.concat(values.flatMap((value, index) => (index === 0 ? [value] : [delimiter, value])));
    }
  }
}

export function builtInOperator(spec: BuiltInSpec): MergeOperator {
  const fold = foldOf(spec);
  return {
    spec,
    isAssociative: true,
    apply: (base, operands) => fold(base === undefined ? operands : [base, ...operands]),
  };
}

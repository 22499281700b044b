import { basename } from 'node:path';
import { pathToFileURL } from 'node:url';
import { messageOf, ShardhostError } from '../errors.js';
import { builtInOperator } from './built-in.js';
import type { MergeOperator, OperatorSpec } from './operator.js';

/** What a `mergeOperator` module exports as its default, or as `merge`. */
export type MergeFunction = (
  existing: Buffer | undefined,
  operand: Buffer,
  key: Buffer,
) => Uint8Array | string;

function checkedResult(result: unknown): Buffer {
  if (typeof result === 'string') return Buffer.from(result);
  if (result instanceof Uint8Array) return Buffer.from(result.buffer, result.byteOffset, result.length);
  // Left alone, a rejected promise would end the thread and every shard on it.
  if (result instanceof Promise) result.catch(() => undefined);
  const found = result instanceof Promise ? 'a promise' : result === null ? 'null' : typeof result;
  throw new TypeError(`it returned ${found}, and must return a string or bytes`);
}

/** Throws `CONFIG_INVALID` if the file cannot be loaded or exports no function. */
export async function loadModuleOperator(path: string): Promise<MergeOperator> {
  let exported: Record<string, unknown>;
  try {
    exported = await import(pathToFileURL(path).href);
  } catch (error) {
    const message = `cannot load the mergeOperator module ${path}: ${messageOf(error)}`;
    throw new ShardhostError('CONFIG_INVALID', message, { cause: error });
  }
  // Node may give a CommonJS module's exports only as the default.
  const inner = exported.default as Record<string, unknown> | undefined;
  const merge = [inner, exported.merge, inner?.merge, inner?.default].find(
    (found) => typeof found === 'function',
  ) as MergeFunction | undefined;
  if (merge === undefined) {
    const expected = 'a function (existing, operand, key) as its default or as merge';
    throw new ShardhostError('CONFIG_INVALID', `the mergeOperator module ${path} must export ${expected}`);
  }
  const name = typeof exported.name === 'string' ? exported.name : basename(path);
  return {
    spec: { kind: 'module', name, path },
    isAssociative: false,
    apply(base: Buffer | undefined, operands: readonly Buffer[], key: Buffer): Uint8Array {
      // Copies, since a compaction keeps the originals if a later step throws.
      let value: Buffer | undefined = base && Buffer.from(base);
      for (const operand of operands) value = checkedResult(merge(value, Buffer.from(operand), key));
      return value as Buffer;
    },
  };
}

/** `undefined` for an operator that only a RocksDB program has. */
export async function loadOperator(spec: OperatorSpec): Promise<MergeOperator | undefined> {
  if (spec.kind === 'foreign') return undefined;
  return spec.kind === 'module' ? loadModuleOperator(spec.path) : builtInOperator(spec);
}

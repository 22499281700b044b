import { ShardhostError } from '../../../src/errors.js';

/** Ends the names that a store keeps for itself. They are never listed, and no key has such a part. */
export const PRIVATE_SUFFIX = '.~store';

/** The rules are the same for every store, so that a remote can be copied from one kind to the other. */
export function keyProblem(key: string): string | undefined {
  if (/[\p{Cc}\\]/u.test(key) || !key.isWellFormed()) return 'holds a backslash or is not printable';
  for (const part of key.split('/')) {
    if (part === '' || part === '.' || part === '..') return 'has a part that is empty, "." or ".."';
    if (part.endsWith(PRIVATE_SUFFIX)) return `has a part that ends in "${PRIVATE_SUFFIX}"`;
  }
  return undefined;
}

function refuse(what: string, text: string, problem: string | undefined): void {
  if (problem !== undefined)
    throw new ShardhostError('INVALID_ARGUMENT', `The ${what} ${JSON.stringify(text)} ${problem}`);
}

export function checkKey(key: string): void {
  refuse('key', key, keyProblem(key));
}

/** A prefix may end anywhere in a key. */
export function checkPrefix(prefix: string): void {
  refuse('prefix', prefix, keyProblem(`${prefix}x`));
}

/** By their UTF-8, as S3 lists them. */
export function compareKeys(a: string, b: string): number {
  return Buffer.compare(Buffer.from(a), Buffer.from(b));
}

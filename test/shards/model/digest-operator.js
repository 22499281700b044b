import { createHash } from 'node:crypto';

/** Not associative: the result depends on the key, on whether there is a base, and on each step's order. */
export default function merge(existing, operand, key) {
  const parts = [key, existing, operand].map((part) => part?.toString('hex') ?? 'none');
  return createHash('md5').update(parts.join()).digest().subarray(0, 10);
}

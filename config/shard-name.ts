const MAX_NAME_BYTES = 1024;

/** Why `name` cannot name a shard, or `undefined` if it can. */
export function shardNameProblem(name: unknown): string | undefined {
  if (typeof name !== 'string')
    return `a shard's name must be a string, not ${name === null ? 'null' : typeof name}`;
  if (name === '') return "a shard's name must not be empty";
  if (!name.isWellFormed()) return "a shard's name must be well-formed Unicode, without a lone surrogate";
  const bytes = Buffer.byteLength(name);
  if (bytes > MAX_NAME_BYTES) return `a shard's name may take ${MAX_NAME_BYTES} bytes of UTF-8, not ${bytes}`;
  return undefined;
}

const MAX_FAMILY_NAME_BYTES = 255;

/** What is wrong with a column family's name, if anything. RocksDB's options file holds it in a line of text. */
export function familyNameProblem(name: unknown): string | undefined {
  if (typeof name !== 'string' || name === '')
    return "expected a family's name, as a string that is not empty";
  if (/[\p{Cc}\p{Cs}]/u.test(name))
    return "expected a family's name without control characters or lone surrogates";
  if (Buffer.byteLength(name) <= MAX_FAMILY_NAME_BYTES) return undefined;
  return `expected a family's name of at most ${MAX_FAMILY_NAME_BYTES} bytes`;
}

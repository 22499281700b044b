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

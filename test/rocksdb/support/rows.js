// Keys and values are hexadecimal text, which sorts as its bytes do. A change is `[key, value]`,
// where a value of `null` deletes. A model is a `Map` of what a database should hold.

export const hex = (text) => Buffer.from(text).toString('hex');
export const bytes = (hexText) => Buffer.from(hexText, 'hex');

export function rowsOf(model) {
  return [...model].sort(([a], [b]) => (a < b ? -1 : 1));
}

export function apply(model, changes) {
  for (const [key, value] of changes) value === null ? model.delete(key) : model.set(key, value);
  return changes;
}

/** The values compress, and stay below the 2 KiB from which rocksdb-js moves them to blob files. */
export function randomChanges(random, count, keys = 3000) {
  return Array.from({ length: count }, () => {
    const key = hex(`key${random.between(0, keys)}`) + random.pick(['', '', '00', 'ff']);
    const value = hex(`${random.fraction()} `.repeat(random.pick([0, 3, 5, 5, 12])));
    return [key, random.fraction() < 0.15 ? null : value];
  });
}

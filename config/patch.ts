// Workers load this file, so it must not import zod.

export type Patch<T> = { readonly [Key in keyof T]?: T[Key] extends object ? Patch<T[Key]> : T[Key] };

type Tree = Readonly<Record<string, unknown>>;

function isTree(value: unknown): value is Tree {
  return typeof value === 'object' && value !== null;
}

/** One patch that has each leaf from the first of `patches` to have it. `null` counts as a value. */
export function mergePatches<T>(patches: readonly (Patch<T> | undefined)[]): Patch<T> {
  const merge = (values: readonly unknown[]): unknown => {
    const first = values.find((value) => value !== undefined);
    if (!isTree(first)) return first;
    const trees = values.filter(isTree);
    const keys = new Set(trees.toReversed().flatMap(Object.keys));
    return Object.fromEntries(
      [...keys].map((key) => [
        key,
        merge(trees.map((tree) => (Object.hasOwn(tree, key) ? tree[key] : undefined))),
      ]),
    );
  };
  return merge([...patches, {}]) as Patch<T>;
}

/** Each leaf comes from the first patch that has it, or else from `defaults`. */
export function resolvePatches<T>(defaults: T, patches: readonly (Patch<T> | undefined)[]): T {
  return mergePatches([...patches, defaults as Patch<T>]) as T;
}

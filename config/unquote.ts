import type { z } from 'zod';
import type { KeyPath } from './problems.js';

type Container = Record<PropertyKey, unknown>;

export function valueAt(root: unknown, path: KeyPath): unknown {
  return path.reduce((value: unknown, key) => (value as Container | undefined)?.[key], root);
}

/** The boolean or number that `text` spells, if that is the `expected` type. */
function meaningOf(text: unknown, expected: string): boolean | number | undefined {
  if (typeof text !== 'string') return undefined;
  const word = text.trim().toLowerCase();
  if (expected === 'boolean') return word === 'true' || word === 'false' ? word === 'true' : undefined;
  return expected === 'number' && /^-?\d+(\.\d+)?(e[+-]?\d+)?$/.test(word) ? Number(word) : undefined;
}

/**
 * A copy of `root` without the quotes around the booleans and numbers that `issues` object to, or
 * `undefined` if there are none. Going by the issues makes it work for any schema, and leaves text
 * such as a group named "true" alone.
 */
export function unquote(root: unknown, issues: readonly z.core.$ZodIssue[]): unknown {
  const top: Container = { root };
  const copies = new Set<unknown>();

  function replace(path: KeyPath, meaning: unknown): void {
    let parent = top;
    let key: PropertyKey = 'root';
    for (const next of path) {
      const child = parent[key] as Container;
      if (!copies.has(child)) parent[key] = Array.isArray(child) ? [...child] : { ...child };
      parent = parent[key] as Container;
      copies.add(parent);
      key = next;
    }
    parent[key] = meaning;
  }

  function visit(issue: z.core.$ZodIssue, base: KeyPath): void {
    const path = [...base, ...issue.path];
    if (issue.code === 'invalid_union') for (const inner of issue.errors.flat()) visit(inner, path);
    if (issue.code !== 'invalid_type') return;
    const meaning = meaningOf(valueAt(root, path), issue.expected);
    if (meaning !== undefined) replace(path, meaning);
  }

  for (const issue of issues) visit(issue, []);
  return top.root === root ? undefined : top.root;
}

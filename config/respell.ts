import type { z } from 'zod';
import type { KeyPath } from './problems.js';
import { valueAt } from './value-at.js';

type Container = Record<PropertyKey, unknown>;

/** The one of `choices` that `text` is, but for its case and the spaces around it. */
export function choiceMeant<T>(text: unknown, choices: readonly T[]): T | undefined {
  if (typeof text !== 'string') return undefined;
  const word = text.trim().toLowerCase();
  return choices.find((choice) => String(choice).toLowerCase() === word);
}

/** What was plainly meant by a value that `issue` objects to, if anything. */
function meaningOf(found: unknown, issue: z.core.$ZodIssue): unknown {
  if (issue.code === 'invalid_value') return choiceMeant(found, issue.values);
  if (issue.code !== 'invalid_type') return undefined;
  if (issue.expected === 'boolean') return choiceMeant(found, [true, false]);
  const isNumber = typeof found === 'string' && /^-?\d+(\.\d+)?(e[+-]?\d+)?$/i.test(found.trim());
  return issue.expected === 'number' && isNumber ? Number(found) : undefined;
}

/**
 * A copy of `root` in which what `issues` object to is spelled as the schema wants it: `"true"` and `"5"`
 * lose their quotes, and `"LZ4"` becomes `"lz4"`. `undefined` if there is no such value. Going by the
 * issues makes it work for any schema, and leaves text such as a group named "true" alone.
 */
export function respell(root: unknown, issues: readonly z.core.$ZodIssue[]): unknown {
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
    const meaning = meaningOf(valueAt(root, path), issue);
    if (meaning !== undefined) replace(path, meaning);
  }

  for (const issue of issues) visit(issue, []);
  return top.root === root ? undefined : top.root;
}

// Runs a zod schema, and words its issues as what was found and what is allowed.

import { z } from 'zod';
import { nearestName } from './nearest-name.js';
import { describeValue, type KeyPath, MAX_PROBLEMS, type Problem } from './problems.js';
import { respell } from './respell.js';
import { valueAt } from './value-at.js';

export type Verdict<T> =
  { readonly isValid: true; readonly value: T } | { readonly isValid: false; readonly problems: Problem[] };

/** From an issue's list of unknown keys to the keys that its object allows. */
type AllowedKeys = Map<readonly string[], readonly string[]>;

const TYPE_NOUNS: Readonly<Record<string, string>> = {
  string: 'text',
  int: 'a whole number',
  boolean: 'true or false',
  array: 'a list',
  tuple: 'a list',
  object: 'an object',
  record: 'an object',
  map: 'an object',
};

function oneOf(values: readonly unknown[]): string {
  return `expected ${values.length > 1 ? 'one of ' : ''}${values.map(describeValue).join(', ')}`;
}

function amount(bound: number | bigint, origin: string): string {
  const noun = origin === 'string' ? ' character' : origin === 'array' ? ' item' : '';
  return `${bound}${noun}${noun === '' || bound === 1 ? '' : 's'}`;
}

/** Asked only where the schema has no message of its own. `undefined` leaves it to zod. */
function expectation(issue: z.core.$ZodRawIssue): string | undefined {
  switch (issue.code) {
    case 'invalid_type':
      return `expected ${TYPE_NOUNS[issue.expected] ?? `a ${issue.expected}`}`;
    case 'invalid_value':
      return oneOf(issue.values);
    case 'too_small':
      return `expected ${issue.inclusive ? 'at least' : 'more than'} ${amount(issue.minimum, issue.origin)}`;
    case 'too_big':
      return `expected ${issue.inclusive ? 'at most' : 'less than'} ${amount(issue.maximum, issue.origin)}`;
    case 'invalid_union':
      return Array.isArray(issue.options) ? oneOf(issue.options) : undefined;
    default:
      return undefined;
  }
}

/** Leaves out a key that the schema has only to explain why it is refused. */
function allowedKeysOf(schema: unknown): string[] {
  if (!(schema instanceof z.ZodObject)) return [];
  const isRefused = (field: unknown): boolean =>
    field instanceof z.ZodOptional && field.unwrap() instanceof z.ZodNever;
  return Object.keys(schema.shape).filter((key) => !isRefused(schema.shape[key]));
}

function unknownKey(key: string, allowed: readonly string[]): string {
  const nearest = nearestName(key, allowed);
  if (nearest === undefined) return 'unknown key';
  return `unknown key; did you mean "${nearest}"? Allowed here: ${allowed.join(', ')}`;
}

function problemsOf(
  issue: z.core.$ZodIssue,
  base: KeyPath,
  root: unknown,
  allowedKeys: AllowedKeys,
): Problem[] {
  const path = [...base, ...issue.path];
  if (issue.code === 'unrecognized_keys') {
    const allowed = allowedKeys.get(issue.keys) ?? [];
    return issue.keys
      .slice(0, MAX_PROBLEMS + 1)
      .map((key) => ({ path: [...path, key], message: unknownKey(key, allowed) }));
  }
  if (issue.code === 'custom' && issue.params?.isAboutKey) return [{ path, message: issue.message }];

  let expected = issue.message;
  if (issue.code === 'invalid_union' && issue.errors.length > 0) {
    // A branch that objects only to the value's parts is the one that was meant.
    const isAboutPart = (inner: z.core.$ZodIssue): boolean =>
      inner.path.length > 0 || inner.code === 'unrecognized_keys';
    const meant = issue.errors.find((branch) => branch.every(isAboutPart));
    if (meant !== undefined) return meant.flatMap((inner) => problemsOf(inner, path, root, allowedKeys));
    expected = issue.errors
      .map(([first]) => first.message)
      .join(', or ')
      .replaceAll(', or expected ', ', or ');
  }
  // What is wrong there may be that it holds a credential.
  if (path[0] === 'remote') return [{ path, message: expected }];
  return [{ path, message: `found ${describeValue(valueAt(root, path))}; ${expected}` }];
}

/** Respelling can bare more to respell. It is bounded, since two branches of a union could undo each other's. */
const RESPELLING_ROUNDS = 3;

export function validate<T>(value: unknown, schema: z.ZodType<T>, rounds = RESPELLING_ROUNDS): Verdict<T> {
  const allowedKeys: AllowedKeys = new Map();
  const result = schema.safeParse(value, {
    error(issue) {
      // Only here does an issue still know its schema.
      if (issue.code === 'unrecognized_keys') allowedKeys.set(issue.keys, allowedKeysOf(issue.inst));
      return expectation(issue);
    },
  });
  if (result.success) return { isValid: true, value: result.data };
  const { issues } = result.error;
  const respelled = respell(value, issues);
  if (respelled !== undefined && rounds > 0) return validate(respelled, schema, rounds - 1);
  return {
    isValid: false,
    problems: issues.slice(0, MAX_PROBLEMS + 1).flatMap((issue) => problemsOf(issue, [], value, allowedKeys)),
  };
}

import type { z } from 'zod';
import { parseJsonText } from './json-text.js';
import { configError, type KeyPath } from './problems.js';
import { readTextFile } from './text-file.js';
import { validate } from './validate.js';

export interface LocatedDocument<T> {
  readonly value: T;
  lineOf(path: KeyPath): number;
}

/** `readDocument`, for a caller that has more to say about the file's lines. */
export async function readLocatedDocument<T>(
  file: string,
  schema: z.ZodType<T>,
): Promise<LocatedDocument<T>> {
  const { value, duplicates, lineOf } = parseJsonText(await readTextFile(file), file);
  const verdict = validate(value, schema);
  if (verdict.isValid && duplicates.length === 0) return { value: verdict.value, lineOf };
  const problems = verdict.isValid ? [] : verdict.problems;
  throw configError(file, [
    ...duplicates,
    ...problems.map((problem) => ({ ...problem, line: lineOf(problem.path) })),
  ]);
}

/** Reads and checks a JSON file. One `CONFIG_INVALID` lists the problems, each with its line. */
export async function readDocument<T>(file: string, schema: z.ZodType<T>): Promise<T> {
  return (await readLocatedDocument(file, schema)).value;
}

/** The same for a value from code. `label` stands in the messages where the file would. */
export function checkValue<T>(value: unknown, schema: z.ZodType<T>, label: string): T {
  const verdict = validate(value, schema);
  if (verdict.isValid) return verdict.value;
  throw configError(label, verdict.problems);
}

import { z } from 'zod';

export type JsonShape = z.core.JSONSchema.JSONSchema;

/** What a schema accepts, in JSON Schema's terms, where it checks by code that zod cannot see into. */
export const jsonShapes = z.registry<Record<string, unknown>>();

export function withJsonShape<Schema extends z.ZodType>(schema: Schema, shape: JsonShape): Schema {
  jsonShapes.add(schema as z.ZodType, shape);
  return schema;
}

import { z } from 'zod';
import { type JsonShape, jsonShapes } from './json-shape.js';
import { HOST_KEYS, RESOURCE_KEYS, SHARD_KEYS } from './key-descriptions.js';
import { resolveGroup, resolveResources } from './resources.js';
import { DEFAULT_MONITOR_PORT, hostSchema } from './schema.js';
import { resolveShardOptions } from './shard-options.js';
import { valueAt } from './value-at.js';

/** Their defaults follow the machine or another key, so their descriptions give them. */
const VARYING_DEFAULTS = ['writeBufferManager.limit', 'compactionPool.threads', 'openFiles.limit'];

function shapeOf(schema: z.core.$ZodType): JsonShape {
  const { $schema: _, ...shape } = z.toJSONSchema(schema, {
    target: 'draft-07',
    io: 'input',
    metadata: jsonShapes,
    // Users write an object where `byName` has a Map.
    unrepresentable: ({ zodSchema: { _zod } }) =>
      _zod.def.type === 'map' ? { type: 'object', additionalProperties: shapeOf(_zod.def.valueType) } : 'any',
  });
  return shape;
}

const keysOf = (shape: JsonShape): Record<string, JsonShape> =>
  (shape.properties ?? {}) as Record<string, JsonShape>;
const entryOf = (named: JsonShape): JsonShape => named.additionalProperties as JsonShape;

/** Gives each key below `shape` its description, and each leaf its default. */
function annotate(
  shape: JsonShape,
  descriptions: Readonly<Record<string, string>>,
  defaults: unknown,
  above: readonly string[] = [],
): void {
  for (const [name, key] of Object.entries(keysOf(shape))) {
    const path = [...above, name];
    const description = descriptions[path.join('.')];
    if (description === undefined) continue;
    key.description = description;
    const value = valueAt(defaults, path);
    if (key.type === 'object') delete key.default;
    else if (value !== undefined) key.default = value;
    annotate(key, descriptions, defaults, path);
  }
}

/** The JSON Schema of a config file. It is the same on every machine. */
export function hostJsonSchema(): JsonShape {
  const host = shapeOf(hostSchema('.'));
  const { workers, log, resources, groups, defaults, shards } = keysOf(host);
  // These two are not for files: one takes an object from code, and the other is only there to be refused.
  delete keysOf(log).logger;
  delete keysOf(defaults).path;

  annotate(host, HOST_KEYS, { log: { level: 'warn' }, monitor: { port: DEFAULT_MONITOR_PORT } });
  annotate(entryOf(groups), HOST_KEYS, undefined, ['groups']);
  annotate(entryOf(shards), HOST_KEYS, undefined, ['shards']);
  annotate(resources, RESOURCE_KEYS, resolveResources());
  annotate(keysOf(entryOf(groups)).resources, RESOURCE_KEYS, resolveGroup());
  annotate(defaults, SHARD_KEYS, resolveShardOptions());
  delete workers.default;
  for (const path of VARYING_DEFAULTS)
    delete path.split('.').reduce((shape, name) => keysOf(shape)[name], resources).default;

  // A shard option is defined once, for the defaults, the shards and the families.
  const definitions = { ...keysOf(defaults) };
  for (const options of [defaults, entryOf(shards), entryOf(definitions.families)].map(keysOf)) {
    for (const name of Object.keys(options))
      if (name in definitions) options[name] = { $ref: `#/definitions/${name}` };
  }
  return {
    $schema: 'http://json-schema.org/draft-07/schema#',
    title: 'shardhost configuration',
    // VS Code reads these two.
    allowComments: true,
    allowTrailingCommas: true,
    ...host,
    definitions,
  };
}
